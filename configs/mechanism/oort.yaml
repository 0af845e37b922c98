# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: oort
  function: oort
  percentile: 30.0
  penalty: 6.0
