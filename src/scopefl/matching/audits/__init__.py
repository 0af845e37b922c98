"""Check whether a matching is stable and efficient, and whether lies pay under a mechanism."""
