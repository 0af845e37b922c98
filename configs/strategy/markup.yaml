name: markup
factor: 1.25
effort: 1.0
claimed_speed: 1.0
claimed_size: 1.0
best_ranking: false
