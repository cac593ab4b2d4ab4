"""Carry compiled rows over arrays and grids."""
