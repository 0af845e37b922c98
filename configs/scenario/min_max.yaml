name: min_max
push: mean  # Or sign, or deviation
