"""The learning half of a round.

Three functions show a client's update from start to finish:

1. ``client.client_update``: run the client's behaviour, train, and compress.
2. ``edge_server.server_round``: collect, check, clip, value and average one server's updates.
3. ``global_server.GlobalServer``: ``collect`` the servers' results, and ``aggregate`` them into
   the next model.

The first two run on a ``worker.Worker``, in whichever process an executor chooses.
"""
