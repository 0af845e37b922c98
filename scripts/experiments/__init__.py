"""The experiments behind the manual's results, one folder each. ``experiment.py`` runs them."""
