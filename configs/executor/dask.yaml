name: dask
workers: null
address: null
timeout: 60
