name: lasting
mean: 30.0
sigma: 0.3
per_joule: null
per_example: null
