"""Making a model fast, by rewriting its layers to use compiled kernels."""
