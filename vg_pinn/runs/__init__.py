"""Settings, and the run folder with its formats."""
