"""Compiled loops over cells: arrays in, arrays out.

A formula is written once, in plain NumPy. `formulas` records and differentiates it, `compiler` turns it into SIMD code
for one row of cells, and `loops` runs that over a grid.
"""
