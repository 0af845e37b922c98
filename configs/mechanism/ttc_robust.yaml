# @package _global_
# Top trading cycles, with updates weighted by their Shapley scores.
defaults:
  - override /aggregation: contribution
mechanism:
  name: ttc_robust
  function: ttc
  on_chain: true
  server_weights: {score: 0.6, latency: 0.2, ask: 0.2}
economy:
  smoothing: 0.7
