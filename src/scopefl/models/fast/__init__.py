"""Making a model fast: devices, rewritten layers and compiled kernels."""
