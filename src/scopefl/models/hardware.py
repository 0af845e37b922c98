"""Choosing a device, and setting a process up to compute on it."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from scopefl.errors import InputError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def choose_device(name: str) -> torch.device:
    """Return the device that ``auto``, ``cpu``, ``cuda`` or ``mps`` means on this machine."""
    present = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    if name == "auto":
        name = next(kind for kind, found in present.items() if found)
    elif not present[name]:
        raise InputError(f"device={name}, but PyTorch finds no such device here; use device=auto")
    return torch.device(name)


def to_device(tensor: Tensor, device: torch.device, copy: bool = False) -> Tensor:
    """Move a tensor to a device. On Apple's MPS, which has no float64, that becomes float32."""
    if device.type == "mps" and tensor.dtype == torch.float64:
        tensor = tensor.float()
    return tensor.to(device, copy=copy)


def has_bfloat16(device: str) -> bool | None:
    """Return whether a device computes bfloat16 in hardware, or None if PyTorch cannot tell."""
    kind = choose_device(device).type
    if kind == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    if kind != "cpu":
        return None
    if hasattr(torch.cpu, "get_capabilities"):
        found = torch.cpu.get_capabilities()
        return any(found.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))
    # Older versions of PyTorch can tell only of x86.
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return torch.cpu._is_avx512_bf16_supported() if is_x86 else None


def seed_torch(seed: int, device: torch.device | None = None) -> None:
    """Seed PyTorch's generator on the CPU, and on the device if that is another."""
    # torch.manual_seed also queues a call for each absent GPU, which takes milliseconds.
    if device is None or device.type == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)


def keep_freed_memory() -> None:
    """Stop glibc from returning each batch's buffers to the system, only to fault them in again.

    Those page faults take a quarter of a training step of the small CNN.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit PyTorch to one thread in a ``with`` block.

    Further threads gain nothing on small sums, and spin on cores that workers need.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def isolated(device: torch.device) -> Iterator[None]:
    """Compute on one thread in true float32, and put the caller's settings and random state back.

    Sums round by how they are split among threads, so one thread gives the same result everywhere.
    """
    cudnn = torch.backends.cudnn
    deterministic, cudnn.deterministic = cudnn.deterministic, True
    devices = [] if device.type == "cpu" else [device]
    try:
        with (
            one_thread(),
            _blas().limit(limits=1),
            _without_tf32(),
            torch.random.fork_rng(devices, device_type=device.type),
        ):
            yield
    finally:
        cudnn.deterministic = deterministic


@contextmanager
def _without_tf32() -> Iterator[None]:
    """Turn off TF32, in which a GPU by default keeps only 10 of float32's 23 bits.

    PyTorch 2.9 added a switch for each operation to the two older ones. It wants both kinds to
    agree, and refuses to read the older once a caller has set only the newer.
    """
    backends = torch.backends
    operations: list[Any] = [
        getattr(backend, name)
        for backend in (backends.cuda, backends.cudnn, backends.mkldnn)
        for name in ("matmul", "conv", "rnn")
        if hasattr(getattr(backend, name, None), "fp32_precision")
    ]

    def set_precisions(precisions: list[str]) -> None:
        for operation, precision in zip(operations, precisions, strict=True):
            if operation.fp32_precision != precision:
                operation.fp32_precision = precision

    with ExitStack() as restore:
        restore.callback(set_precisions, [operation.fp32_precision for operation in operations])
        products, convolutions = "highest", True
        with suppress(RuntimeError):
            products = torch.get_float32_matmul_precision()
        with suppress(RuntimeError):
            convolutions = backends.cudnn.allow_tf32
        restore.callback(torch.set_float32_matmul_precision, products)
        restore.callback(setattr, backends.cudnn, "allow_tf32", convolutions)
        torch.set_float32_matmul_precision("highest")
        backends.cudnn.allow_tf32 = False
        set_precisions(["ieee"] * len(operations))
        yield


@cache
def _blas() -> Any:
    """Return the controller of NumPy's BLAS threads, which takes milliseconds to find."""
    return ThreadpoolController().select(user_api="blas")
