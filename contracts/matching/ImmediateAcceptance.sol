// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Cells} from "./Cells.sol";
import {Market, NOBODY} from "./Market.sol";
import {Ranking} from "./Ranking.sol";

/// @notice Immediate acceptance with skips (Harless, 2014).
/// @dev In each step every waiting client applies to its best server that still has a seat, and
/// each server accepts its best applicants for good.
library ImmediateAcceptance {
    using Cells for uint256[];
    using Cells for Ranking[];

    function run(Market memory market) internal pure returns (uint256[] memory assignment) {
        assignment = market.unmatched();
        uint256[] memory applications = market.unmatched();
        uint256[] memory demand = new uint256[](market.seats.length);
        uint256[] memory waiting = new uint256[](assignment.length);
        unchecked {
            for (uint256 client = 0; client < waiting.length; ++client) waiting.put(client, client);
            for (uint256 count = waiting.length; count != 0;) {
                for (uint256 i = 0; i < count; ++i) {
                    uint256 client = waiting.at(i);
                    uint256 server = market.bestOpenServer(client);
                    applications.put(client, server);
                    if (server != NOBODY) demand.put(server, demand.at(server) + 1);
                }
                uint256 rejected = 0;
                for (uint256 i = 0; i < count; ++i) {
                    uint256 client = waiting.at(i);
                    uint256 server = applications.at(client);
                    if (server == NOBODY) continue;
                    uint256 seats = market.seats.at(server);
                    if (demand.at(server) <= seats) {
                        assignment.put(client, server);
                        market.seats.put(server, seats - 1);
                        demand.put(server, demand.at(server) - 1);
                        continue;
                    }
                    if (seats != 0) _fill(market, assignment, applications, server);
                    if (assignment.at(client) == NOBODY) waiting.put(rejected++, client);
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
        uint256 seats = market.seats.at(server);
        market.seats.put(server, 0);
        for (Ranking rest = market.priorities.at(server); seats != 0; rest = rest.skip(1)) {
            uint256 client = rest.head();
            if (client >= applications.length || applications.at(client) != server) continue;
            if (assignment.at(client) == NOBODY) {
                assignment.put(client, server);
                --seats;
            }
        }
    }
}
