# @package _global_
defaults:
  - override /contribution: cgsv
mechanism:
  name: rrafl
  function: rrafl
  rate: 0.2
  threshold: -0.01
