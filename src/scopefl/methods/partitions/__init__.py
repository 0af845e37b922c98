"""The ways of partitioning the training examples among the clients, a file for each."""
