name: replay_riders
sigma: 0.001
