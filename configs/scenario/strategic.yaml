name: strategic
ask_factor: 1.0
