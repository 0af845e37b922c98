"""A module for each form of data on disk: ``claim`` picks its files, and ``read`` reads them."""
