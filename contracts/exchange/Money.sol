// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

/// @notice Scores and prices, digit for digit as in `scopefl.economy.money`.
/// @dev Scores take 20 bits, counts 16, quotes 32 and contributions 64, so nothing overflows.
library Money {
    /// @dev A score of 1.
    uint256 internal constant ONE = 1_000_000;

    /// @dev floor(score / mean score * (offer + ask) / 2), or the midpoint if all scores are 0.
    function price(uint256 score, uint256 totalScore, uint256 matched, uint256 offerPlusAsk)
        internal
        pure
        returns (uint256)
    {
        unchecked {
            if (totalScore == 0) return offerPlusAsk / 2;
            return (score * matched * offerPlusAsk) / (2 * totalScore);
        }
    }

    /// @dev Min-max scales a contribution to 0..ONE, or gives ONE if all are equal.
    function scale(int256 contribution, int256 low, int256 high) internal pure returns (uint256) {
        unchecked {
            return high > low ? (uint256(contribution - low) * ONE) / uint256(high - low) : ONE;
        }
    }

    /// @dev Blends the latest score into a history that keeps the share `smoothing / ONE`.
    function smooth(uint256 previous, uint256 latest, uint256 smoothing)
        internal
        pure
        returns (uint256)
    {
        unchecked {
            return (smoothing * previous + (ONE - smoothing) * latest) / ONE;
        }
    }
}
