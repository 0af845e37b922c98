"""The market track: accuracy for a fixed budget, and what clients gain by lying."""
