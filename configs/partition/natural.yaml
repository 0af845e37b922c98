# @package _global_
# The data's client ids define the clients, and so their number.
partition:
  name: natural
clients: null
