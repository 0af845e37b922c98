# Four honest clients, who differ. dataset.path is the heart table with every label above 0 set to 1.
base:
  dataset: custom
  dataset.label: heart_disease_status
  dataset.client: dataset_location
  dataset.ignore: [id]
  rounds: 75
  chain: none
worlds: {"heart, 4 hospitals, 2 classes": {partition: natural, servers: 2, capacity: 2}}
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
