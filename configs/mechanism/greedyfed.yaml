# @package _global_
mechanism:
  name: greedyfed
  function: greedyfed
  smoothing: null
contribution:
  utility: loss
