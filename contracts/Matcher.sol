// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Markets, NOBODY} from "./matching/Market.sol";
import {Mechanism, assign} from "./matching/Mechanism.sol";
import {Ranking, Rankings} from "./matching/Ranking.sol";

/// @notice Matches one market, handed over whole, and stores the result. It vouches for the
/// computation only. For rankings that their owners vouch for, see `Exchange`.
contract Matcher {
    /// @notice The id of the next result. Starting at 1 makes the first call cost as any other.
    uint256 public nextId = 1;

    /// @notice Each client's server, in two bytes. 0xffff is no server.
    mapping(uint256 id => bytes assignment) public results;

    event Matched(uint256 id, bytes assignment);

    error MalformedMarket();

    /// @param preferences Each client's servers, best first, in two bytes each.
    /// @param priorities Each server's clients, likewise.
    function matchMarket(
        Mechanism mechanism,
        bytes[] calldata preferences,
        bytes[] calldata priorities,
        uint256[] calldata capacities
    ) external returns (uint256 id) {
        if (capacities.length != priorities.length) revert MalformedMarket();
        uint256[] memory assignment = assign(
            mechanism,
            Markets.from(
                _read(preferences, priorities.length),
                _read(priorities, preferences.length),
                capacities
            )
        );
        bytes memory packed = new bytes(2 * assignment.length);
        unchecked {
            for (uint256 client = 0; client < assignment.length; ++client) {
                packed[2 * client] = bytes1(uint8(assignment[client] >> 8));
                packed[2 * client + 1] = bytes1(uint8(assignment[client]));
            }
        }
        id = nextId++;
        results[id] = packed;
        emit Matched(id, packed);
    }

    function _read(bytes[] calldata rows, uint256 others)
        private
        pure
        returns (Ranking[] memory rankings)
    {
        if (rows.length >= NOBODY) revert MalformedMarket();
        rankings = new Ranking[](rows.length);
        unchecked {
            for (uint256 i = 0; i < rows.length; ++i) {
                bytes calldata row = rows[i];
                if (row.length % 2 != 0 || row.length > 2 * others) revert MalformedMarket();
                rankings[i] = Rankings.from(row);
            }
        }
    }
}
