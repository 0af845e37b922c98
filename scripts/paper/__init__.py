"""The stages behind ``reproduce_paper.py``: train, measure, draw."""
