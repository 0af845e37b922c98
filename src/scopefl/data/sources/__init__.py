"""Readers of datasets, one module for each kind of input. ``local`` chooses among them."""
