# @package _global_
# Top trading cycles, on rankings that favour clients with a high loss and a short time.
defaults:
  - override /bidding: timed
mechanism:
  name: ttc_timed
  function: ttc
  on_chain: true
economy:
  scores: rank
