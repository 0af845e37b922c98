name: alie
z: 1.5
