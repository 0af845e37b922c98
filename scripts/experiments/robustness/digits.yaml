# Honest clients, long after the model has converged.
base: {model: mlp, clients: 8, servers: 3, capacity: 2, dataset.train_size: 400, rounds: 150, chain: none}
worlds: {"the digits, 8 clients": {}}
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
