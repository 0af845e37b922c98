"""From files with a row for each example to inputs, labels, owners and splits."""
