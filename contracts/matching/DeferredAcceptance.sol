// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Cells} from "./Cells.sol";
import {Market, NOBODY} from "./Market.sol";
import {Ranking} from "./Ranking.sol";

/// @notice Client-proposing deferred acceptance (Gale and Shapley, 1962).
/// @dev A client proposes down its preference until a server holds it. A full server holds it only
/// by releasing the worst client that it has, who then goes on proposing.
library DeferredAcceptance {
    using Cells for uint256[];
    using Cells for Ranking[];

    function run(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = market.unmatched();
        // The rank of the worst client that each server holds.
        uint256[] memory cutoffs = new uint256[](market.seats.length);
        unchecked {
            for (uint256 first = 0; first < assignment.length; ++first) {
                uint256 client = first;
                while (client != NOBODY) client = _propose(market, assignment, cutoffs, client);
            }
        }
    }

    /// @return released The client that lost its seat to this one, or NOBODY.
    function _propose(
        Market memory market,
        uint256[] memory assignment,
        uint256[] memory cutoffs,
        uint256 client
    ) private pure returns (uint256 released) {
        uint256[] memory seats = market.seats;
        for (Ranking rest = market.preferences.at(client); !rest.isEmpty(); rest = rest.skip(1)) {
            uint256 server = rest.head();
            if (server >= seats.length) continue;
            uint256 rank = market.rank(server, client);
            uint256 cutoff = cutoffs.at(server);
            if (rank == 0 || (rank > cutoff && seats.at(server) == 0)) continue;

            market.preferences.put(client, rest.skip(1));
            assignment.put(client, server);
            unchecked {
                if (seats.at(server) != 0) {
                    seats.put(server, seats.at(server) - 1);
                    if (rank > cutoff) cutoffs.put(server, rank);
                    return NOBODY;
                }
                released = market.priorities.at(server).skip(cutoff - 1).head();
            }
            assignment.put(released, NOBODY);
            cutoffs.put(server, _worstHeld(market, assignment, server, cutoff));
            return released;
        }
        return NOBODY;
    }

    /// @dev A full server's cutoff only improves, so these walks cross its priority once in all.
    function _worstHeld(
        Market memory market,
        uint256[] memory assignment,
        uint256 server,
        uint256 cutoff
    ) private pure returns (uint256 rank) {
        Ranking priority = market.priorities.at(server);
        unchecked {
            for (rank = cutoff - 1;; --rank) {
                uint256 client = priority.skip(rank - 1).head();
                if (client >= assignment.length || assignment.at(client) != server) continue;
                if (market.rank(server, client) == rank) return rank;
            }
        }
    }
}
