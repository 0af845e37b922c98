"""The coordinator: the simulation's runner, which here asks the members for their parts."""
