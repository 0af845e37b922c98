"""A client's training, one algorithm to a file: ``train(local)``."""
