# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: tifl
  function: tifl
  tiers: 5
  interval: 10
  credit_ratio: 0.5
  probe: true
