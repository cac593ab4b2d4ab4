"""Many runs from one file: planning them, running them, and gathering their results."""
