name: noise_riders
sigma: 0.001
