name: scaling
factor: 8.0
