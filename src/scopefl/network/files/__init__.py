"""Read the user's tables of latencies, devices, positions and availability."""
