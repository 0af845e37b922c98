// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

import {DeferredAcceptance} from "./DeferredAcceptance.sol";
import {ImmediateAcceptance} from "./ImmediateAcceptance.sol";
import {Market} from "./Market.sol";
import {TopTradingCycles} from "./TopTradingCycles.sol";

enum Mechanism {
    TTC,
    DA,
    IAS
}

/// @return Each client's server, or NOBODY.
function assign(Mechanism mechanism, Market memory market) pure returns (uint256[] memory) {
    if (mechanism == Mechanism.TTC) return TopTradingCycles.run(market);
    if (mechanism == Mechanism.DA) return DeferredAcceptance.run(market);
    return ImmediateAcceptance.run(market);
}
