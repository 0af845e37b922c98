"""Client selection in hierarchical federated learning."""
