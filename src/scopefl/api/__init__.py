"""From what a user types to a run: Hydra's configs, and the functions of the top level."""
