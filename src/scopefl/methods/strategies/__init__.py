"""The built-in strategies, by which clients decide what to ask, claim and do."""
