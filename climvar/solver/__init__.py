"""Arrays in, arrays out: Grams, ADMM, ACS, pooling, tuning and the link test.

Shapes use m target variables, q = m × lags source blocks, p locations, N rows (time steps) and S slots
(the edges of the spatial graph in the order of `Layout`).
"""
