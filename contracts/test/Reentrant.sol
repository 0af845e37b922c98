// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

/// @notice A recipient for the tests: when paid, it calls the payer back, and logs the answer.
contract Reentrant {
    bytes private _callback;

    event Answered(bool succeeded, bytes answer);

    constructor(bytes memory callback) {
        _callback = callback;
    }

    // solhint-disable-next-line no-complex-fallback
    receive() external payable {
        // solhint-disable-next-line avoid-low-level-calls
        (bool succeeded, bytes memory answer) = msg.sender.call(_callback);
        emit Answered(succeeded, answer);
    }
}
