"""The messages between the coordinator and the members, and the checks on them."""
