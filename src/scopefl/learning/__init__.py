"""Data, models, local training, averaging and the workers that do it."""
