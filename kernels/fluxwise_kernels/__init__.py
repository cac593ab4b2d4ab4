"""Compiled loops over cells: arrays in, arrays out.

A formula is written once, in plain NumPy. `expression` records it, `calculus` differentiates it, `vector_code`
turns it into SIMD code for one row of cells, and the Numba loops in `sweep` and `cellwise` run that over a grid.
"""
