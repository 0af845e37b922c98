name: dropouts
fraction: 0.3
