name: local
workers: null
