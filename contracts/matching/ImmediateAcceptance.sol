// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Market, NOBODY} from "./Market.sol";
import {Ranking} from "./Ranking.sol";

/// @notice Immediate acceptance with skips (Harless, 2014).
/// @dev In each step every waiting client applies to its best server that still has a seat, and
/// each server accepts its best applicants for good.
library ImmediateAcceptance {
    function run(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = market.unmatched();
        uint256[] memory applications = market.unmatched();
        uint256[] memory demand = new uint256[](market.seats.length);
        uint256[] memory waiting = new uint256[](assignment.length);
        unchecked {
            for (uint256 client = 0; client < waiting.length; ++client) waiting[client] = client;
            for (uint256 count = waiting.length; count != 0;) {
                for (uint256 i = 0; i < count; ++i) {
                    uint256 client = waiting[i];
                    uint256 server = market.bestOpenServer(client);
                    applications[client] = server;
                    if (server != NOBODY) ++demand[server];
                }
                uint256 rejected = 0;
                for (uint256 i = 0; i < count; ++i) {
                    uint256 client = waiting[i];
                    uint256 server = applications[client];
                    if (server == NOBODY) continue;
                    uint256 seats = market.seats[server];
                    if (demand[server] <= seats) {
                        assignment[client] = server;
                        market.seats[server] = seats - 1;
                        --demand[server];
                        continue;
                    }
                    if (seats != 0) _fill(market, assignment, applications, server);
                    if (assignment[client] == NOBODY) waiting[rejected++] = client;
                }
                count = rejected;
            }
        }
    }

    /// @dev Gives a server's last seats to its best applicants, of whom there are too many.
    function _fill(
        Market memory market,
        uint256[] memory assignment,
        uint256[] memory applications,
        uint256 server
    ) private pure {
        uint256 seats = market.seats[server];
        market.seats[server] = 0;
        for (Ranking rest = market.priorities[server]; seats != 0; rest = rest.skip(1)) {
            uint256 client = rest.head();
            if (client >= applications.length || applications[client] != server) continue;
            if (assignment[client] == NOBODY) {
                assignment[client] = server;
                --seats;
            }
        }
    }
}
