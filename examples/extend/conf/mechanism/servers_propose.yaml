# @package _global_
# scopefl run -m --config-dir examples/extend/conf mechanism=da,servers_propose
mechanism:
  name: servers_propose
  function: examples/extend/my_mechanism.py:servers_propose
  on_chain: false
