# @package _global_
# The paper's baseline MAAIM: deferred acceptance, with servers ranking by learning quality.
defaults:
  - override /contribution: learning_quality
mechanism:
  name: maaim
  function: da
  server_weights: {score: 1.0, latency: 0.0, ask: 0.0}
