# @package _global_
# A VCG auction, in which no false ask pays within a round.
defaults:
  - override /bidding: appraised
mechanism:
  name: auction
  function: vcg
  on_chain: true
economy:
  scores: rank
