"""Choosing the penalties: `search` proposes candidates, and `cross_validation` or `bic` scores them."""
