name: leave_one_out
utility: null  # Accuracy. Or loss
