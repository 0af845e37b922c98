# @package _global_
defaults:
  - override /aggregation: contribution
mechanism:
  name: ttc_robust
  function: ttc
  on_chain: true
  server_weights: null
economy:
  smoothing: 0.7
