"""Evidence and uncertainty. Arrays in, arrays out, and no solver.

Shapes use m targets, q source blocks (see `climvar.core.blocks`), p locations and N rows (time steps).
"""
