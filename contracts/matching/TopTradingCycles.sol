// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Cells} from "./Cells.sol";
import {Market, NOBODY} from "./Market.sol";
import {Ranking} from "./Ranking.sol";

/// @notice Top trading cycles (Abdulkadiroglu and Sonmez, 2003).
/// @dev Each client points to its best open server, and each server to its best remaining client.
/// We follow the pointers along a path until it meets itself. The clients on that cycle take the
/// seats that they point to and leave, and the walk goes on from what is left of the path.
library TopTradingCycles {
    using Cells for uint256[];
    using Cells for Ranking[];

    uint256 private constant WAITING = 0;
    uint256 private constant ON_PATH = 1;
    uint256 private constant GONE = 2;

    function run(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = market.unmatched();
        uint256[] memory states = new uint256[](assignment.length);
        uint256[] memory path = new uint256[](assignment.length);
        unchecked {
            for (uint256 first = 0; first < assignment.length; ++first) {
                if (states.at(first) == GONE) continue;
                path.put(0, first);
                states.put(first, ON_PATH);
                for (uint256 length = 1; length != 0;) {
                    uint256 client = path.at(length - 1);
                    uint256 server = market.bestOpenServer(client);
                    assignment.put(client, server);
                    if (server == NOBODY) {
                        states.put(client, GONE);
                        --length;
                        continue;
                    }
                    uint256 next = _bestRemainingClient(market, states, server);
                    if (states.at(next) == WAITING) {
                        states.put(next, ON_PATH);
                        path.put(length++, next);
                        continue;
                    }
                    do {
                        client = path.at(--length);
                        states.put(client, GONE);
                        server = assignment.at(client);
                        market.seats.put(server, market.seats.at(server) - 1);
                    } while (client != next);
                }
            }
        }
    }

    /// @dev There is always one: the server lists the client that points to it.
    function _bestRemainingClient(Market memory market, uint256[] memory states, uint256 server)
        private
        pure
        returns (uint256 client)
    {
        Ranking rest = market.priorities.at(server);
        for (;; rest = rest.skip(1)) {
            client = rest.head();
            if (client < states.length && states.at(client) != GONE) break;
        }
        market.priorities.put(server, rest);
    }
}
