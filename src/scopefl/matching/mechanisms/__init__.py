"""The ways to match a market."""
