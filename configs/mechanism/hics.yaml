# @package _global_
defaults:
  - override /contribution: output_bias
mechanism:
  name: hics
  function: hics
  temperature: 1.0
  entropy_weight: 10.0
  clusters: 10
  gamma: 4.0
  horizon: 200
