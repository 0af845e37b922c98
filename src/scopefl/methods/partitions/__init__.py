"""The ways of dealing the training examples to the clients, a file for each."""
