name: limited
patience: 1.0
