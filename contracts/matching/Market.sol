// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Cells} from "./Cells.sol";
import {Ranking} from "./Ranking.sol";

/// @dev Stands for "no server" and "no client". No index is this large.
uint256 constant NOBODY = 0xffff;

/// @dev A mechanism uses its market up: it counts `seats` down and shortens the rankings.
/// An entry that names nobody, or repeats an earlier one, is skipped. So no ranking can make the
/// matching fail, and a client's entries need checking only when the mechanism reaches them.
struct Market {
    Ranking[] preferences;
    Ranking[] priorities;
    uint256[] seats;
    /// @dev Two bytes for each server and client: see `Markets.rank`.
    bytes ranks;
}

using Markets for Market global;

/// @notice What the three mechanisms ask of a market.
library Markets {
    using Cells for uint256[];
    using Cells for Ranking[];

    /// @dev Checks every entry of the priorities, and tabulates each client's place in each.
    function from(Ranking[] memory preferences, Ranking[] memory priorities, uint256[] memory seats)
        internal
        pure
        returns (Market memory)
    {
        bytes memory ranks = new bytes(2 * preferences.length * priorities.length);
        unchecked {
            for (uint256 server = 0; server < priorities.length; ++server) {
                _tabulate(priorities.at(server), ranks, server, preferences.length);
            }
        }
        return Market(preferences, priorities, seats, ranks);
    }

    /// @dev The client's place in the server's priority, from 1, or 0 if it is not listed.
    function rank(Market memory market, uint256 server, uint256 client)
        internal
        pure
        returns (uint256 place)
    {
        bytes memory ranks = market.ranks;
        uint256 clients = market.preferences.length;
        assembly ("memory-safe") {
            place := shr(240, mload(add(add(ranks, 32), shl(1, add(mul(server, clients), client)))))
        }
    }

    /// @dev The client's best server that lists it and has a seat, or NOBODY. Seats never come
    /// back in TTC or IAS, so the servers that it passes are dropped from its preference.
    function bestOpenServer(Market memory market, uint256 client) internal pure returns (uint256) {
        uint256[] memory seats = market.seats;
        Ranking rest = market.preferences.at(client);
        for (; !rest.isEmpty(); rest = rest.skip(1)) {
            uint256 server = rest.head();
            if (server >= seats.length || seats.at(server) == 0) continue;
            if (market.rank(server, client) != 0) {
                market.preferences.put(client, rest);
                return server;
            }
        }
        return NOBODY;
    }

    /// @dev An assignment in which no client has a server yet.
    function unmatched(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = new uint256[](market.preferences.length);
        unchecked {
            for (uint256 client = 0; client < assignment.length; ++client) {
                assignment.put(client, NOBODY);
            }
        }
    }

    /// @dev In assembly because it runs once for every pair. It goes from the worst entry to the
    /// best, so that a client listed twice ends up with its better place.
    function _tabulate(Ranking priority, bytes memory ranks, uint256 server, uint256 clients)
        private
        pure
    {
        assembly ("memory-safe") {
            let row := add(add(ranks, 32), shl(1, mul(server, clients)))
            let first := and(priority, 0xffffffff)
            let before := sub(first, 2)
            for { let place := shr(1, sub(shr(128, priority), first)) } place {
                place := sub(place, 1)
            } {
                let client := shr(240, calldataload(add(before, shl(1, place))))
                if lt(client, clients) {
                    let cell := add(row, shl(1, client))
                    mstore8(cell, shr(8, place))
                    mstore8(add(cell, 1), place)
                }
            }
        }
    }
}
