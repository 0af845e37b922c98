name: label_noise
fraction: 0.3
rate: 0.5  # Or a list, which the noisy clients take in turn
