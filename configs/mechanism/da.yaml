# @package _global_
mechanism:
  name: da
  function: da
  on_chain: true
