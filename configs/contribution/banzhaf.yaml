name: banzhaf
budget: 1024
utility: null  # Accuracy. Or loss
