name: learner
practice: 2000
factors: [1.0, 0.6, 0.8, 1.25, 1.5, 2.0]
efforts: [1.0]
claimed_speeds: [1.0]
claimed_sizes: [1.0]
hold: 1
patience: 5
