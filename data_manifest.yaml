sources:
  nasa_langley:
    title: NASA Langley satellite fields over Central America
    version: ASA Data Expo 2006
    licence: Public domain
    citation: NASA Langley Research Center Atmospheric Sciences Data Center, as prepared for the ASA Data Expo 2006.
    last_year: 2000
    bundled: nasa_langley_1995_2000.nc
