# Honest clients and a network with batch norm, on a part of the paper's experiment.
base: {dataset: cifar10, dataset.train_size: 1600, dataset.test_size: 200, dataset.validation_size: 200, chain: none}
worlds: {"CIFAR-10 (JPEG), 16 clients": {clients: 16, servers: 4, rounds: 10}}
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
