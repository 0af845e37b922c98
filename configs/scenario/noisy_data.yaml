name: noisy_data
fraction: 0.3
noise: 2.0
