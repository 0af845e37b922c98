name: shapley
