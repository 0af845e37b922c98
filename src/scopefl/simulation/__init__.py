"""The simulated world, its rounds, and the runner that records them."""
