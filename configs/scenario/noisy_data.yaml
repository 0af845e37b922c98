name: noisy_data
noise: 2.0
