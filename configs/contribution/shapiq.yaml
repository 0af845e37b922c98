name: shapiq
budget: 128
estimator: SVARM
utility: null  # Accuracy. Or loss
