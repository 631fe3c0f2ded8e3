# Six regions of the NCEP/NCAR reanalysis over the last 30 whole years, with El Niño as a driver.
# Made to be run on a schedule: see docs/scheduling.md. Copy this file to change it.
title: Near-surface climate of six regions, last 30 years
data:
  - source: ncep_r1
    variables: [air_2m, prate, shum, tcdc, pevpr]
  # NCEP/NCAR ends with 2025. For a window that keeps moving, use your own ERA5 monthly means instead:
  # - path: era5/*.nc
  #   variables: [t2m, tp, tcc]
  - source: psl_indices
    variables: [nina34]
years: {last: 30}
regions:
  great_plains: {west: -106, east: -90, south: 30, north: 50}
  amazon: {west: -75, east: -50, south: -15, north: 3}
  central_europe: {west: 0, east: 30, south: 44, north: 55}
  sahel: {west: -15, east: 35, south: 10, north: 18}
  ganges: {west: 74, east: 90, south: 21, north: 30}
  murray_darling: {west: 138, east: 152, south: -37, north: -25}
  # A region may also be a file of polygons:
  # my_basin: basins/my_basin.gpkg
# With no `locations`, every cell of a region's grid is fitted.
graph: {neighbors: 8}
analyses:
  anomalies:
    anomalies: true
    fit: {drivers: [nina34]}
    lags: [1]
