# @package _global_
mechanism:
  name: ttc
  function: ttc
  on_chain: true
