// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {Ranking} from "./Ranking.sol";

/// @notice Array access without bounds checks, which take up to a third of a matching's gas.
/// @dev An index read from a ranking must be compared with its side's size before it comes here.
library Cells {
    function at(uint256[] memory array, uint256 index) internal pure returns (uint256 value) {
        assembly ("memory-safe") {
            value := mload(add(add(array, 32), shl(5, index)))
        }
    }

    function at(Ranking[] memory array, uint256 index) internal pure returns (Ranking value) {
        assembly ("memory-safe") {
            value := mload(add(add(array, 32), shl(5, index)))
        }
    }

    function put(uint256[] memory array, uint256 index, uint256 value) internal pure {
        assembly ("memory-safe") {
            mstore(add(add(array, 32), shl(5, index)), value)
        }
    }

    function put(Ranking[] memory array, uint256 index, Ranking value) internal pure {
        assembly ("memory-safe") {
            mstore(add(add(array, 32), shl(5, index)), value)
        }
    }
}
