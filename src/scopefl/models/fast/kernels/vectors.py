"""Writing LLVM's vector code by hand, since Numba cannot be told to keep vectors in registers."""

from typing import Any

import torch
from llvmlite import ir

LANES = 16
VECTOR = ir.VectorType(ir.FloatType(), LANES)
IS_WIDE = torch.backends.cpu.get_cpu_capability() == "AVX512"
"""Whether the processor has 32 registers of that width, which these loops are laid out for."""


def arrays(context: Any, code: Any, signature: Any, arguments: Any, count: int) -> list[Any]:
    """Return the first arguments of an intrinsic, which are arrays."""
    pairs = zip(signature.args[:count], arguments, strict=False)
    return [context.make_array(kind)(context, code, value) for kind, value in pairs]


def place(code: Any, array: Any, index: Any, vector: int) -> Any:
    """Return the address of the vector that is so many after an index."""
    address = code.gep(array.data, [code.add(index, index.type(vector * LANES))])
    return code.bitcast(address, VECTOR.as_pointer())


def spread(code: Any, array: Any, index: Any) -> Any:
    """Return one of an array's numbers in every lane."""
    number = code.load(code.gep(array.data, [index]))
    lone = code.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return code.shuffle_vector(lone, lone, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
