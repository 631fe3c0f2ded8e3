# Two data sets that are bundled with climvar. Runs offline.
title: El Niño’s winter rain and dry soil’s summer heat
data:
  - source: nasa_langley
    # pressure is constant in most cells and jumps in others, so it is left out
    variables: [temperature, surftemp, ozone, cloudlow, cloudmid, cloudhigh]
locations: {count: 25, zones: [Af, Aw, BWh, BSk, Cfa], seed: 0}
graph: {cutoff: 0.2}
analyses:
  # Monthly departures from the seasonal cycle and the trend: the analysis to believe.
  anomalies:
    prepare: {period: month, detrend: true, difference: false}
    lags: [1]
  # The paper's recipe and estimator: differenced quarters, with the seasonal cycle left in.
  published:
    prepare: {deseasonalize: false}
    fit: {pooling: false}
    lags: [1, 2]
regions:
  # This region has its own data and settings. It takes every division, every variable, every whole year that
  # the divisions and the index share, and the meteorological winter and summer.
  united_states:
    title: The United States, 1950–2016
    description: >-
      Monthly temperature and precipitation of NOAA’s 344 climate divisions, with El Niño’s index, the sea
      temperature of the Niño 3.4 area (nina34). Soil moisture is computed from temperature and precipitation,
      so it moves with them by construction. It and the index are drivers: no link leads into them.
    data:
      - source: us_divisions
    locations: {}
    graph: {neighbors: 8}
    analyses:
      winter:
        anomalies: true
        fit: {months: [12, 1, 2], drivers: [nina34, soil_moisture]}
      summer:
        anomalies: true
        fit: {months: [6, 7, 8], drivers: [nina34, soil_moisture]}
  # This one takes those above.
  domain:
    title: The paper’s analysis, on tropical America, 1995–2000
    description: >-
      Satellite temperature, cloud and ozone at 25 locations in five climate zones. Six years are too few to
      show much. “published” is the paper’s recipe and estimator: it differences quarters and leaves the
      seasonal cycle in, so it also selects links between unrelated series. “anomalies” is the check on it.
