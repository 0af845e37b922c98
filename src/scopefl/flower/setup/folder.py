"""Reading and writing a party's key and examples, which never leave its folder."""

import hmac
import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from eth_keys.constants import SECPK1_N
from eth_keys.datatypes import PrivateKey

from scopefl.chain.nodes.settings import parse_key
from scopefl.data.corpus import Kind
from scopefl.data.examples import Examples, are_whole, arranged
from scopefl.errors import InputError
from scopefl.flower.setup.plan import Card, DataFormat

KEY = "key"
TRAIN, VALIDATION, TEST = "train.npz", "validation.npz", "test.npz"


def ensure_key(folder: Path) -> str:
    """Make a key unless there is one, and return its account."""
    if not (folder / KEY).exists():
        write_secret(folder / KEY, b"0x%064x\n" % (1 + secrets.randbelow(SECPK1_N - 1)))
    return str(read_key(folder).public_key.to_checksum_address())


def card_of(folder: Path, examples: int | None, name: str | None) -> Card:
    """Return a member's card, and make its key if it has none yet."""
    account, node = ensure_key(folder), node_key(read_key(folder)).public_key()
    point = node.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    return Card(account=account, node=f"0x{point.hex()}", examples=examples, name=name)


def node_key(key: PrivateKey) -> ec.EllipticCurvePrivateKey:
    """Derive the key on a NIST curve that Flower wants, so that a member has just one secret."""
    secret = hmac.digest(key.to_bytes(), b"scopefl node", "sha256")
    return ec.derive_private_key(1 + int.from_bytes(secret), ec.SECP384R1())


def write_secret(file: Path, content: bytes) -> None:
    """Make a new file that only its owner can read."""
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as opened:
        opened.write(content)


def read_key(folder: Path) -> PrivateKey:
    """Return the private key in a party's folder."""
    file = folder / KEY
    if not file.is_file():
        raise InputError(f"{folder} has no file named {KEY}; restore the one that was made there")
    content = file.read_bytes()
    return parse_key(content.decode(json.detect_encoding(content), "replace"), file)


def write_examples(file: Path, examples: Examples) -> None:
    """Save examples as the arrays ``x`` and ``y``."""
    np.savez(file, x=examples.inputs, y=examples.labels)


def read_examples(file: Path, kind: Kind | None = None, *, has_classes: bool = False) -> Examples:
    """Read and check the arrays ``x`` and ``y``. With a ``kind``, lay the inputs out for it."""
    form = "save it with numpy.savez(file, x=inputs, y=labels)"
    try:
        with file.open("rb") as opened, np.lib.npyio.NpzFile(opened, allow_pickle=False) as arrays:
            inputs, labels = arrays["x"], arrays["y"]
    except FileNotFoundError:
        raise InputError(f"{file} is missing; {form}") from None
    except (EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{file} does not hold whole arrays of numbers x and y; {form}") from None
    if inputs.dtype.kind not in "biuf" or not inputs.size or not inputs.ndim:
        raise InputError(f"{file}: x must be an array of numbers, with a row for each example")
    if labels.shape not in ((len(inputs),), (len(inputs), 1)):
        raise InputError(f"{file}: x has {len(inputs)} examples, but y has shape {labels.shape}")
    if labels.dtype.kind not in "biuf" or not np.isfinite(labels).all():
        raise InputError(f"{file}: y must hold numbers, and none that is NaN or infinite")
    if has_classes and (not are_whole(labels) or labels.min() < 0):
        raise InputError(f"{file}: y must hold class numbers 0, 1, 2, ..., unless task=regression")
    if not np.isfinite(inputs).all():
        raise InputError(f"{file}: some inputs are NaN or infinite; give them a value")
    inputs = arranged(inputs, kind, str(file)) if kind else inputs
    return Examples(inputs, labels.reshape(-1).astype(np.int64 if has_classes else np.float64))


def read_in_format(file: Path, agreed: DataFormat) -> Examples:
    """Read examples, and refuse them unless they have the plan's shape, classes and tokens."""
    examples = read_examples(file, agreed.kind, has_classes=not agreed.target)
    if examples.shape != agreed.shape:
        raise InputError(
            f"{file} holds examples of shape {examples.shape}, and the plan's have {agreed.shape}"
        )
    label = examples.labels.max()
    if not agreed.target and label >= agreed.classes:
        raise InputError(f"{file} has class {label}, and the plan's are 0 to {agreed.classes - 1}")
    token = examples.inputs.max()
    if agreed.highest_token and token > agreed.highest_token:
        raise InputError(f"{file} has token {token}, and the plan's end at {agreed.highest_token}")
    return examples
