// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Market, NOBODY} from "./Market.sol";
import {Ranking} from "./Ranking.sol";

/// @notice Top trading cycles (Abdulkadiroglu and Sonmez, 2003).
/// @dev Each client points to its best open server, and each server to its best remaining client.
/// We follow the pointers along a path until it meets itself. The clients on that cycle take the
/// seats that they point to and leave, and the walk goes on from what is left of the path.
library TopTradingCycles {
    enum State {
        Waiting,
        OnPath,
        Gone
    }

    function run(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = market.unmatched();
        State[] memory states = new State[](assignment.length);
        uint256[] memory path = new uint256[](assignment.length);
        unchecked {
            for (uint256 first = 0; first < assignment.length; ++first) {
                if (states[first] == State.Gone) continue;
                path[0] = first;
                states[first] = State.OnPath;
                for (uint256 length = 1; length != 0;) {
                    uint256 client = path[length - 1];
                    uint256 server = market.bestOpenServer(client);
                    assignment[client] = server;
                    if (server == NOBODY) {
                        states[client] = State.Gone;
                        --length;
                        continue;
                    }
                    uint256 next = _bestRemainingClient(market, states, server);
                    if (states[next] == State.Waiting) {
                        states[next] = State.OnPath;
                        path[length++] = next;
                        continue;
                    }
                    do {
                        client = path[--length];
                        states[client] = State.Gone;
                        --market.seats[assignment[client]];
                    } while (client != next);
                }
            }
        }
    }

    /// @dev There is always one: the server lists the client that points to it.
    function _bestRemainingClient(Market memory market, State[] memory states, uint256 server)
        private
        pure
        returns (uint256 client)
    {
        Ranking rest = market.priorities[server];
        for (;; rest = rest.skip(1)) {
            client = rest.head();
            if (client < states.length && states[client] != State.Gone) break;
        }
        market.priorities[server] = rest;
    }
}
