"""Starting Flower's SuperLink and SuperNode, and connecting our code to them.

``flwr run`` ships code to the nodes, which would hand their keys and data to the coordinator. So
each party runs only what it has installed, through the parts of Flower in ``internals``.
"""
