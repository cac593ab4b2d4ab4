"""Preconditioners for the stage equations. The operator itself stays matrix-free."""
