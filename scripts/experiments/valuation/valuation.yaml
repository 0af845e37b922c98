# The same clients are selected under each measure, so that rounds differ in the valuation alone.
base: {experiment: fashion_subset, chain: none, mechanism: random, rounds: 4}
methods:
  none: {contribution: none}
  shapley: {contribution: shapley}
  evidence: {contribution: evidence}
seeds: [0]
