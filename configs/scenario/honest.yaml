name: honest
fraction: 0.0
