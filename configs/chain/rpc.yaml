name: rpc
key_env: SCOPEFL_PRIVATE_KEY
