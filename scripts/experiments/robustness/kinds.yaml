# 30 of 100 clients take the built-in attacks in turn, or the cheats that know the rule.
base:
  experiment: fashion_subset
  dataset.test_size: 1000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 100
  capacity: 5
  rounds: 10
  chain: none
worlds:
  attacks:
    scenario: [label_flip, label_shift, targeted_flip, backdoor, noisy_data, sign_flip, scaling, alie, min_max, lazy, free_riders, noise_riders, replay_riders]
  cheats:
    scenario:
      - cheats.py:old_update
      - cheats.py:averaged_updates
      - cheats.py:forged_gradient
      - cheats.py:trained_once
      - cheats.py:trained_once_masked
      - cheats.py:copied
      - cheats.py:copied_masked
      - cheats.py:ten_images
      - cheats.py:noise_images
      - cheats.py:dreamt_images
methods: {ttc_evidence: {mechanism: ttc_evidence}}
seeds: [0]
