name: lazy
effort: 0.05
