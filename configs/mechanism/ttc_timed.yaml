# @package _global_
defaults:
  - override /bidding: timed
mechanism:
  name: ttc_timed
  function: ttc
  on_chain: true
economy:
  scores: rank
