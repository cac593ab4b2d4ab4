"""Hold the shipped cases against outside truths. Each measure takes finished runs, and returns figures."""
