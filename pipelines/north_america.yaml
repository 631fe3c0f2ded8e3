# The paper's study: 14 variables at 25 locations in five climate zones, 2001 to 2010.
# It downloads several gigabytes once, and needs a free NASA Earthdata login (see docs/data.md).
title: Climate, greenhouse gases and aerosols over North America, 2001–2010
data:
  # First, so that a missing login is reported before the long downloads.
  - source: merra2_aerosol
    rename: {TOTEXTTAU: aer}
  - source: cru_ts
    variables: [tmp, dtr, tmx, tmn, pre, vap, cld, wet, pet, frs]
  - source: noaa_co2
  - source: noaa_ch4
  - source: noaa_n2o
years: [2001, 2010]
resolution: 2.5
regions:
  north_america: {west: -130, east: -60, south: 25, north: 55}
locations: {count: 25, zones: [Dfb, Dfa, BSk, Cfa, BWk], seed: 0}
graph: {cutoff: 0.2}
analyses:
  # Monthly departures from the seasonal cycle and the trend: the analysis to believe.
  anomalies:
    prepare: {period: month, detrend: true, difference: false}
    lags: [1]
  # The same, with the gases as sources only: they are well mixed, so one region's weather hardly sets them.
  gases_as_drivers:
    prepare: {period: month, detrend: true, difference: false}
    fit: {drivers: [co2, ch4, n2o]}
    lags: [1]
  # The paper's recipe and estimator: differenced quarters, with the seasonal cycle left in.
  # The penalties come from cross-validation; add `tuning: bic` under `fit` for the paper's criterion.
  published:
    prepare: {deseasonalize: false}
    fit: {pooling: false}
    lags: [1, 2]
figures:
  pairs: [[co2, n2o], [ch4, n2o], [pet, cld], [pet, frs]]
  parallel: 39
