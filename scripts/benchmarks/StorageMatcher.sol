// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

/// @notice The three mechanisms as a textbook would write them in Solidity, with the market and
/// all working state in storage, one word an entry. It exists for the gas study alone: it trusts
/// its input, and serves one market. Servers and clients are stored plus 1, so that 0 is nobody.
contract StorageMatcher {
    uint256 private _clients;
    uint256 private _servers;
    mapping(uint256 client => mapping(uint256 place => uint256 server)) private _preferences;
    mapping(uint256 server => mapping(uint256 place => uint256 client)) private _priorities;
    mapping(uint256 server => mapping(uint256 client => uint256 rank)) private _ranks;
    mapping(uint256 server => uint256) private _seats;

    mapping(uint256 client => uint256 server) private _assignment;
    mapping(uint256 client => uint256 place) private _clientCursor;
    mapping(uint256 server => uint256 place) private _serverCursor;
    mapping(uint256 client => bool) private _gone;
    mapping(uint256 server => uint256[] clients) private _held;

    function load(
        uint256[][] calldata preferences,
        uint256[][] calldata priorities,
        uint256[] calldata capacities
    ) external {
        (_clients, _servers) = (preferences.length, priorities.length);
        for (uint256 i = 0; i < preferences.length; ++i) {
            for (uint256 place = 0; place < preferences[i].length; ++place) {
                _preferences[i + 1][place] = preferences[i][place] + 1;
            }
        }
        for (uint256 j = 0; j < priorities.length; ++j) {
            _seats[j + 1] = capacities[j];
            for (uint256 place = 0; place < priorities[j].length; ++place) {
                _priorities[j + 1][place] = priorities[j][place] + 1;
                _ranks[j + 1][priorities[j][place] + 1] = place + 1;
            }
        }
    }

    /// @notice Walks the pointers from a client until they repeat, and clears that cycle.
    function ttc() external {
        uint256[] memory visited = new uint256[](_clients + 1);
        uint256 walk = 0;
        for (uint256 first = 1; first <= _clients; ++first) {
            while (!_gone[first]) {
                uint256 client = first;
                for (++walk; visited[client] != walk;) {
                    visited[client] = walk;
                    uint256 server = _bestOpenServer(client);
                    if (server == 0) _gone[client] = true;
                    else client = _bestRemainingClient(server);
                }
                while (!_gone[client]) {
                    uint256 server = _preferences[client][_clientCursor[client]];
                    _assignment[client] = server;
                    _gone[client] = true;
                    --_seats[server];
                    client = _priorities[server][_serverCursor[server]];
                }
            }
        }
    }

    function da() external {
        for (uint256 first = 1; first <= _clients; ++first) {
            for (uint256 client = first; client != 0;) {
                uint256 server = _preferences[client][_clientCursor[client]++];
                if (server == 0) break;
                if (_ranks[server][client] != 0) client = _hold(server, client);
            }
        }
    }

    /// @notice Within a step a server holds its best applicants, and at its end it keeps them.
    function ias() external {
        for (bool applied = true; applied;) {
            applied = false;
            for (uint256 client = 1; client <= _clients; ++client) {
                uint256 server = _assignment[client] == 0 ? _bestOpenServer(client) : 0;
                if (server == 0) continue;
                applied = true;
                _hold(server, client);
            }
            for (uint256 server = 1; server <= _servers; ++server) {
                if (_held[server].length == 0) continue;
                _seats[server] -= _held[server].length;
                delete _held[server];
            }
        }
    }

    /// @return servers Each client's server plus 1, or 0.
    function assignment() external view returns (uint256[] memory servers) {
        servers = new uint256[](_clients);
        for (uint256 i = 0; i < servers.length; ++i) servers[i] = _assignment[i + 1];
    }

    /// @return rejected The applicant, the client that it displaced, or 0 if there was a seat.
    function _hold(uint256 server, uint256 client) private returns (uint256 rejected) {
        uint256[] storage held = _held[server];
        if (held.length < _seats[server]) {
            held.push(client);
            _assignment[client] = server;
            return 0;
        }
        rejected = client;
        uint256 seat = 0;
        for (uint256 i = 0; i < held.length; ++i) {
            if (_ranks[server][held[i]] > _ranks[server][rejected]) (rejected, seat) = (held[i], i);
        }
        if (rejected != client) {
            held[seat] = client;
            _assignment[client] = server;
            _assignment[rejected] = 0;
        }
    }

    function _bestOpenServer(uint256 client) private returns (uint256 server) {
        for (;; ++_clientCursor[client]) {
            server = _preferences[client][_clientCursor[client]];
            if (server == 0 || (_seats[server] != 0 && _ranks[server][client] != 0)) return server;
        }
    }

    function _bestRemainingClient(uint256 server) private returns (uint256 client) {
        for (;; ++_serverCursor[server]) {
            client = _priorities[server][_serverCursor[server]];
            if (!_gone[client]) return client;
        }
    }
}
