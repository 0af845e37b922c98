"""The built-in payment rules, which set the pay after valuation."""
