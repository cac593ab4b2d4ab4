"""Fields that follow from a state, in plain NumPy: the same code serves a run's ranks and its stored frames."""
