# Clients and servers are placed at random, unless a file places them.
name: random
