# @package _global_
defaults:
  - override /aggregation: contribution
mechanism:
  name: ttc_robust
  function: ttc
  on_chain: true
  server_weights: {score: 0.6, latency: 0.2, ask: 0.2}
economy:
  smoothing: 0.7
