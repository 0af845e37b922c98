# The data and all other settings come with the command.
methods:
  federation: {}
seeds: [0, 1, 2, 3, 4]
