"""What scripts/bench runs. Every figure is a median, and every ratio comes from runs taken in turn."""
