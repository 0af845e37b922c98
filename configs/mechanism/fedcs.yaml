# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: fedcs
  function: fedcs
  candidates: 2.0
