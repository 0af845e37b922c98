# The groups, in the order in which their choices are merged. Later ones win, so a dataset can set
# the training, and a mechanism its contribution measure. The default of each key is in the schema,
# in src/scopefl/config/. A group that is null here has its default name there.
defaults:
  - _self_
  - partition: dirichlet
  - dataset: digits
  - contribution: shapley
  - aggregation: null
  - finetune: null
  - algorithm: null
  - compression: null
  - server_optimizer: null
  - bidding: null
  - costs: null
  - strategy: null
  - payment: null
  - mechanism: ttc
  - chain: null
  - executor: null
  - scenario: honest
  - topology: null
  - devices: null
  - positions: null
  - experiment: null

# Runs keep their own folders, so Hydra's bookkeeping is put to one side.
hydra:
  output_subdir: null
  run:
    dir: ""
  sweep:
    dir: ${out}/.hydra
    subdir: .
  job:
    name: scopefl
    chdir: false
    config:
      override_dirname:
        exclude_keys: [out]
