"""The built-in models of what a round costs each client."""
