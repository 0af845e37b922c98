# Honest clients and a small model. dataset.path is the UCI heart table of four hospitals.
base:
  dataset: custom
  dataset.label: heart_disease_status
  dataset.ignore: [id]
  rounds: 75
  chain: none
worlds: {"heart, 12 clients, iid": {clients: 12, servers: 3, partition: iid}}
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
