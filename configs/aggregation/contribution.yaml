name: contribution
power: 2.0
