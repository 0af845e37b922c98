name: strategic
fraction: 0.3
ask_factor: 1.0
