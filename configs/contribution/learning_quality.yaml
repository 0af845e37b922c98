name: learning_quality
