"""Statistics and figures, from run folders."""
