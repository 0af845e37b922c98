"""Latency, quotes, rankings, scores, prices and welfare."""
