# @package _global_
defaults:
  - override /contribution: learning_quality
mechanism:
  name: maaim
  function: da
  server_weights: {score: 1.0, latency: 0.0, ask: 0.0}
