// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

/// @dev A view of a ranking in calldata: two bytes per index, best first. The low 128 bits hold
/// where it starts and the high 128 where it ends, so a cursor into it takes a single word.
type Ranking is uint256;

using Rankings for Ranking global;

/// @notice Reads rankings where they lie, without copying them to memory.
library Rankings {
    /// @dev `packed` has an even length. If it is empty, its offset may be anything at all.
    function from(bytes calldata packed) internal pure returns (Ranking ranking) {
        assembly ("memory-safe") {
            if packed.length {
                ranking := or(shl(128, add(packed.offset, packed.length)), packed.offset)
            }
        }
    }

    function isEmpty(Ranking ranking) internal pure returns (bool) {
        return uint128(Ranking.unwrap(ranking)) == Ranking.unwrap(ranking) >> 128;
    }

    /// @dev The best entry of a ranking that is not empty.
    function head(Ranking ranking) internal pure returns (uint256 index) {
        assembly ("memory-safe") {
            index := shr(240, calldataload(and(ranking, 0xffffffff)))
        }
    }

    /// @dev The ranking without its `count` best entries. It must have that many.
    function skip(Ranking ranking, uint256 count) internal pure returns (Ranking) {
        unchecked {
            return Ranking.wrap(Ranking.unwrap(ranking) + 2 * count);
        }
    }
}
