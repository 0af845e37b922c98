# @package _global_
mechanism:
  name: custom
  function: null
  on_chain: false
