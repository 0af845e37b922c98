"""Server optimisers, which turn the aggregated update into a step: ``f(update, context)``."""
