"""Record plain NumPy formulas, and transform the records."""
