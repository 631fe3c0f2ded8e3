"""Estimation. Arrays in, arrays out: `solution.solve` turns a `design.Design` into tuned coefficients.

`estimator` gives the estimate at fixed penalties, `tuning` chooses them, and `kernels` holds the compiled code.

Shapes use v variables, of which m are targets; q source blocks (see `climvar.core.blocks`); p locations; N rows
(time steps); and S slots, which are the edges of the spatial graph as `kernels.layout.Layout` stores them.
"""
