"""The default level at which a link counts as having evidence."""

SIGNIFICANCE_LEVEL = 0.05  # a false discovery rate: links with a q-value up to this have evidence
