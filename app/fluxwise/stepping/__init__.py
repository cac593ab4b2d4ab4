"""Physical time: one step of a scheme, and the choice of its length."""
