"""A whole run: the time loop, what it prints, and its verdict."""
