"""Data that is given as a Python object, and not as files."""
