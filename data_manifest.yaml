# Every source that a pipeline can name. docs/data.md explains the keys, and how to add your own.
# The addresses follow the providers' documentation; none could be tried against the live servers.
sources:
  nasa_langley:
    title: NASA Langley satellite fields over tropical America
    version: ASA Data Expo 2006
    licence: Public domain
    citation: >-
      NASA Langley Research Center Atmospheric Sciences Data Center, monthly satellite-derived fields
      prepared for the ASA Data Expo 2006.
    first_year: 1995
    last_year: 2000
    bundled: nasa_langley_1995_2000.nc
    sha256:
      nasa_langley_1995_2000.nc: 84f8d5f7d2d14ab743a8bd881f91491f871eef7e78cadf26f4a1ac86706f8b72
    variables:
      temperature: {units: K}
      surftemp: {units: K}
      pressure: {units: hPa}
      ozone: {units: DU}
      cloudlow: {units: "%"}
      cloudmid: {units: "%"}
      cloudhigh: {units: "%"}

  us_divisions:
    title: NOAA's US climate divisions (nClimDiv), with the Niño 3.4 index
    version: 1950 to 2016
    licence: Public domain
    citation: >-
      Vose, R. S. et al. (2014). NOAA's nClimDiv. doi:10.7289/V5M32STR. Soil moisture is computed from
      temperature and precipitation by the model of Palmer (1965). Niño 3.4 is NOAA PSL's, from ERSST v5.
    first_year: 1950
    last_year: 2016
    bundled: us_divisions_1950_2016.nc
    sha256:
      us_divisions_1950_2016.nc: a1e34680393e32b9c0d7988b81347f68f9b5bdf9555924a31037c6d5dcd54a0e
    variables:
      temperature: {units: degC}
      precipitation: {units: mm}
      soil_moisture: {units: mm}
      nina34: {units: degC}

  cru_ts:
    title: CRU TS monthly land climate, 0.5°
    version: "4.10"
    licence: Open Government Licence v3.0 (attribution required)
    citation: >-
      Harris, I., Osborn, T. J., Jones, P. and Lister, D. (2020). Version 4 of the CRU TS monthly
      high-resolution gridded multivariate climate dataset. Scientific Data 7, 109.
      doi:10.1038/s41597-020-0453-3
    first_year: 1901
    versions:
      "4.07": {last_year: 2022, fields: {run: "2304141047"}}
      "4.08": {last_year: 2023, fields: {run: "2406270035"}}
      "4.09": {last_year: 2024, fields: {run: "2503051245"}}
      "4.10": {last_year: 2025, fields: {run: "2604091129"}}
    files:
      - per: decade
        urls: &cru
          - https://crudata.uea.ac.uk/cru/data/hrg/cru_ts_{version}/cruts.{run}.v{version}/{variable}/cru_ts{version}.{start}.{end}.{variable}.dat.nc.gz
      # CRU may withdraw the decades of a superseded version.
      - per: record
        urls: *cru
    variables:
      tmp: {units: degrees Celsius, long_name: mean temperature}
      dtr: {units: degrees Celsius, long_name: diurnal temperature range}
      tmx: {units: degrees Celsius, long_name: mean daily maximum temperature}
      tmn: {units: degrees Celsius, long_name: mean daily minimum temperature}
      pre: {units: mm/month, long_name: precipitation}
      vap: {units: hPa, long_name: vapour pressure}
      cld: {units: percentage, long_name: cloud cover}
      wet: {units: days, long_name: wet days}
      pet: {units: mm/day, long_name: potential evapotranspiration}
      frs: {units: days, long_name: frost days}

  noaa_co2: &marine_boundary_layer
    title: NOAA marine boundary layer CO2, by latitude
    version: revised by NOAA from time to time
    licence: Free to use, with credit to NOAA GML
    citation: >-
      NOAA Global Monitoring Laboratory, Greenhouse Gas Marine Boundary Layer Reference.
      doi:10.15138/DVNP-F961
    first_year: 1979
    last_year: 2025
    expires_days: 30
    fallback: noaa_co2_global
    files:
      # NOAA makes the file on request, and answers with a page that links to it.
      - urls:
          - https://gml.noaa.gov/ccgg/mbl/ghg.php?hidden=true&param={gas}&reference_type=surface&reference=global&startyear={start}&startmonth=1&endyear={end}&endmonth=12
        link: tmp/\w+_GHGreference\.\w+_surface\.txt
        name: "{variable}_GHGreference_surface.txt"
    variables:
      co2: {units: ppm, long_name: carbon dioxide, fields: {gas: CO2}}

  noaa_ch4:
    <<: *marine_boundary_layer
    title: NOAA marine boundary layer CH4, by latitude
    first_year: 1984
    fallback: noaa_ch4_global
    variables:
      ch4: {units: ppb, long_name: methane, fields: {gas: CH4}}

  # Whether NOAA serves this surface for N2O is unconfirmed. If not, the global mean is used.
  noaa_n2o:
    <<: *marine_boundary_layer
    title: NOAA marine boundary layer N2O, by latitude
    first_year: 2001
    fallback: noaa_n2o_global
    variables:
      n2o: {units: ppb, long_name: nitrous oxide, fields: {gas: N2O}}

  noaa_co2_global: &global_mean
    title: NOAA global monthly mean CO2
    version: revised monthly
    licence: CC0, with credit to NOAA GML
    citation: >-
      Lan, X., Tans, P. and Thoning, K. W. Trends in globally-averaged CO2 determined from NOAA Global
      Monitoring Laboratory measurements. doi:10.15138/9N0H-ZH07
    first_year: 1979
    expires_days: 20
    files:
      - urls:
          - https://gml.noaa.gov/webdata/ccgg/trends/{variable}/{variable}_mm_gl.txt
          - https://gml.noaa.gov/aftp/products/trends/{variable}/{variable}_mm_gl.txt
    variables:
      co2: {units: ppm, long_name: carbon dioxide}

  noaa_ch4_global:
    <<: *global_mean
    title: NOAA global monthly mean CH4
    licence: Free to use, with credit to NOAA GML
    citation: NOAA Global Monitoring Laboratory, globally averaged monthly mean CH4. gml.noaa.gov/ccgg/trends/
    first_year: 1983
    variables:
      ch4: {units: ppb, long_name: methane}

  noaa_n2o_global:
    <<: *global_mean
    title: NOAA global monthly mean N2O
    licence: Free to use, with credit to NOAA GML
    citation: NOAA Global Monitoring Laboratory, globally averaged monthly mean N2O. gml.noaa.gov/ccgg/trends/
    first_year: 2001
    variables:
      n2o: {units: ppb, long_name: nitrous oxide}

  carbontracker_co2:
    title: NOAA CarbonTracker CO2 in the lowest model layer, 3° x 2°
    version: CT2022
    licence: Free to use, with credit to NOAA GML
    citation: NOAA Global Monitoring Laboratory, CarbonTracker. gml.noaa.gov/ccgg/carbontracker/
    versions:
      CT2022: {first_year: 2000, last_year: 2020}
      CT-NRT.v2025-1: {first_year: 2021, last_year: 2024}
    first_of: [level]
    files:
      - per: month
        urls:
          - https://gml.noaa.gov/aftp/products/carbontracker/co2/{version}/molefractions/co2_total_monthly/{version}.molefrac_glb3x2_{year}-{month}.nc
    variables:
      co2: {units: micromol mol-1, long_name: carbon dioxide}

  ncep_r1:
    title: NCEP/NCAR Reanalysis 1 monthly means, from NOAA PSL
    version: final (updates ended in March 2026)
    licence: Free to use, with credit to NOAA PSL
    citation: >-
      Kalnay, E. et al. (1996). The NCEP/NCAR 40-year reanalysis project. Bulletin of the American
      Meteorological Society 77, 437-470.
    first_year: 1948
    last_year: 2025  # the last whole year
    files:
      - urls:
          - https://downloads.psl.noaa.gov/Datasets/ncep.reanalysis.derived/{file}.mon.mean.nc
          - https://downloads.psl.noaa.gov/Datasets/ncep.reanalysis/Monthlies/{file}.mon.mean.nc
    # air and rhum are on a 2.5° grid and the rest on a Gaussian one: to mix them, give a resolution.
    variables:
      air: {units: degC, long_name: air temperature at sigma 0.995, fields: {file: surface/air}}
      rhum: {units: "%", long_name: relative humidity at sigma 0.995, fields: {file: surface/rhum}}
      air_2m: {in_file: air, units: degK, long_name: air temperature at 2 m, fields: {file: surface_gauss/air.2m}}
      tmax: {units: degK, long_name: daily maximum temperature at 2 m, fields: {file: surface_gauss/tmax.2m}}
      tmin: {units: degK, long_name: daily minimum temperature at 2 m, fields: {file: surface_gauss/tmin.2m}}
      prate: {units: kg m-2 s-1, long_name: precipitation rate, fields: {file: surface_gauss/prate.sfc}}
      shum: {units: kg/kg, long_name: specific humidity at 2 m, fields: {file: surface_gauss/shum.2m}}
      pevpr: {units: W m-2, long_name: potential evaporation rate, fields: {file: surface_gauss/pevpr.sfc}}
      tcdc: {units: "%", long_name: total cloud cover, fields: {file: other_gauss/tcdc.eatm}}

  # This address is the one that published scripts use.
  psl_indices:
    title: NOAA PSL monthly climate indices
    version: revised monthly
    licence: Free to use, with credit to NOAA PSL
    citation: >-
      NOAA Physical Sciences Laboratory, monthly climate indices. The notes that end each file name its origin.
    first_year: 1948
    expires_days: 20
    files:
      - urls:
          - https://psl.noaa.gov/data/correlation/{variable}.data
    variables:
      nina34: {units: degC, long_name: Niño 3.4 sea surface temperature}
      soi: {units: "1", long_name: Southern Oscillation index}
      nao: {units: "1", long_name: North Atlantic Oscillation index}
      pdo: {units: "1", long_name: Pacific Decadal Oscillation index}

  merra2_aerosol:
    title: NASA MERRA-2 monthly aerosol diagnostics (M2TMNXAER), 0.5° x 0.625°
    version: 5.12.4
    licence: NASA open data; needs a free Earthdata login
    citation: >-
      Global Modeling and Assimilation Office (GMAO). MERRA-2 tavgM_2d_aer_Nx, version 5.12.4. Goddard Earth
      Sciences Data and Information Services Center. doi:10.5067/FH9A0MLJPC7N
    first_year: 1980
    login: earthdata
    files:
      - per: month
        urls:
          - https://data.gesdisc.earthdata.nasa.gov/data/MERRA2_MONTHLY/M2TMNXAER.{version}/{year}/MERRA2_{stream}.tavgM_2d_aer_Nx.{year}{month}.nc4
          - https://data.gesdisc.earthdata.nasa.gov/data/MERRA2_MONTHLY/M2TMNXAER.{version}/{year}/MERRA2_{other}.tavgM_2d_aer_Nx.{year}{month}.nc4
        # A month that NASA reprocessed has a stream number ending in 1.
        fields_from:
          1980-01: {stream: 100, other: 101}
          1992-01: {stream: 200, other: 201}
          2001-01: {stream: 300, other: 301}
          2011-01: {stream: 400, other: 401}
          2020-09: {stream: 401, other: 400}
          2020-10: {stream: 400, other: 401}
          2021-06: {stream: 401, other: 400}
          2021-10: {stream: 400, other: 401}
    variables:
      TOTEXTTAU: {units: "1", long_name: aerosol optical thickness at 550 nm}
