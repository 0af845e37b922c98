"""A run's examples: where they come from, and who holds them."""
