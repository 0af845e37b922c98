"""Server optimisers, one to a file: ``optimize(update, context) -> the model's step``."""
