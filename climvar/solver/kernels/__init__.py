"""Compiled kernels, and the memory layout they need.

Only this package knows that locations are processed eight at a time (`lanes`) and where an edge is stored
(`layout`). To the rest of the solver the S axis of an array is the graph's edges, padded and in some order.
"""
