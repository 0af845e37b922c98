"""The valuation track: contribution measures against the retraining of every coalition."""
