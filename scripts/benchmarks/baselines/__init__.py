"""What scopefl's speed is measured against."""
