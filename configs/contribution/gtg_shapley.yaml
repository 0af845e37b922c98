name: gtg_shapley
budget: 128
tolerance: 0.001
