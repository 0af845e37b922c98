# The same rounds in both precisions. Random selection takes the same clients in each.
base: {experiment: fashion_subset, chain: none, mechanism: random, contribution: shapley, rounds: 4}
methods:
  float32: {precision: float32}
  bfloat16: {precision: bfloat16}
seeds: [0, 1, 2]
