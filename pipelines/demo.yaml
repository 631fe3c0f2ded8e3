# Six years of monthly satellite fields over Central America, bundled with climvar. Runs offline.
title: Temperature, cloud and ozone over tropical America, 1995–2000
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
