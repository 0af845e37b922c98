"""The learning half of a round: clients train, edge servers value and average, the top averages."""
