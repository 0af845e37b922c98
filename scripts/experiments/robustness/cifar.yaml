# Honest clients and a network with batch norm: the paper's experiment, and a few of its clients.
base: {dataset: cifar10, chain: none}
worlds:
  "CIFAR-10 (JPEG), 50 clients": {}
  "CIFAR-10 (JPEG), 8 clients of 1,000 images":
    {dataset.train_size: 8000, dataset.test_size: 500, clients: 8, servers: 2, rounds: 25}
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
