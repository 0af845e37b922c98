# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: posted_price
  function: posted_price
  price: null
