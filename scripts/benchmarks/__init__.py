"""Benchmarks of speed, memory and gas, one module each. ``benchmark.py`` runs them."""
