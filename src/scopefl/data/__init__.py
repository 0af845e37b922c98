"""A run's examples: reading them, splitting them, and encoding them as numbers."""
