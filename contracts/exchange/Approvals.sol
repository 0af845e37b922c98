// SPDX-License-Identifier: MIT
pragma solidity 0.8.19;

/// @dev A signature in the 64-byte form of EIP-2098. All zeros where the sender is the approver.
struct Signature {
    bytes32 r;
    bytes32 yParityAndS;
}

/// @notice An account approves a message by sending it, or by signing it for anyone to relay.
/// @dev Signatures follow EIP-712, which binds them to this chain and this contract.
abstract contract Approvals {
    function _domain() internal view returns (bytes32) {
        return keccak256(
            abi.encode(
                keccak256("EIP712Domain(string name,uint256 chainId,address verifyingContract)"),
                keccak256("scopefl"),
                block.chainid,
                address(this)
            )
        );
    }

    function _approves(
        address account,
        bytes32 domain,
        bytes32 message,
        Signature calldata signature
    ) internal view returns (bool) {
        if (account == msg.sender) return true;
        uint256 packed = uint256(signature.yParityAndS);
        address signer = ecrecover(
            keccak256(abi.encodePacked(hex"1901", domain, message)),
            packed >> 255 == 0 ? 27 : 28,
            signature.r,
            bytes32(packed & (type(uint256).max >> 1))
        );
        // A bad signature recovers to 0, which is also the account of a vacant place.
        return signer == account && signer != address(0);
    }
}
