# No global server: each server averages with its nearest neighbours.
name: flat
neighbours: 2
