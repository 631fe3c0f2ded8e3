"""Defaults that a function and the pipeline schema share. Light to import, since the command line reads them."""

# A variable is kept if it has at least this share of the months of the fullest one. A much shorter one would
# be mostly gaps, or would cut the period that all variables share.
MIN_COVERAGE = 0.5
