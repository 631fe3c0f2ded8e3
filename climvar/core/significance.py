"""The default levels at which a link, and a location on its map, count as having evidence."""

SIGNIFICANCE_LEVEL = 0.05  # a false discovery rate: links with a q-value up to this have evidence
MAP_LEVEL = 0.1  # the false discovery rate over an effect map, up to which a location is marked
