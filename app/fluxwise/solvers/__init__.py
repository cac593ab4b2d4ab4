"""Iterative solvers for the stage equations. Each returns a report."""
