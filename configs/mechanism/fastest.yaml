# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: fastest
  function: fastest
  share: 0.25
