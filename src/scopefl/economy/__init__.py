"""The market's economics: quotes, rankings, scores, prices and welfare."""
