"""The typed config, the round loop and the run folder."""
