"""Multiplying stacks of matrices with AVX-512, and a dense layer that does so.

NumPy's and PyTorch's libraries use half that width on some AMD processors, and copy both matrices
first, which is much of the work for small ones. The inner loop is written in LLVM's vector code,
since Numba cannot be told to keep vectors in registers.
"""

from itertools import product
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from torch import Tensor
from torch.nn import functional

from scopefl.models.fast.kernels import Array
from scopefl.system.compiled import kernel

LANES = 16
VECTOR = ir.VectorType(ir.FloatType(), LANES)
HAS_AVX512 = torch.backends.cpu.get_cpu_capability() == "AVX512"
"""Whether the processor has 32 registers of that width, which these loops are laid out for."""

# A block's 6 x 4 vectors of sums take 24 of the 32 registers.
_ROWS, _VECTORS = 6, 4
_COLUMNS = _VECTORS * LANES


def has_kernel(columns: int) -> bool:
    """Return whether ``multiply`` has a compiled loop for results with so many columns."""
    return HAS_AVX512 and columns % _COLUMNS == 0


def multiply(left: Array, right: Array) -> Array:
    """Return ``left @ right``, for two stacks of equally many matrices."""
    # The loop checks no bounds, so shapes that do not fit are left for NumPy to refuse.
    if not has_kernel(right.shape[2]) or (len(left), left.shape[2]) != right.shape[:2]:
        return left @ right
    return _multiply(np.ascontiguousarray(left), np.ascontiguousarray(right))


class WideDense(torch.autograd.Function):
    """Computes ``linear(inputs, weight, bias)`` for a matrix, and its gradients by ``multiply``."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(inputs, weight)
        return functional.linear(inputs, weight, bias)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        (inputs, weight), (upstream,) = ctx.saved_tensors, gradients
        to_inputs = _product(upstream, weight) if ctx.needs_input_grad[0] else None
        return to_inputs, _product(upstream.T, inputs), upstream.sum(0)


def _product(left: Tensor, right: Tensor) -> Tensor:
    return torch.from_numpy(multiply(left.detach().numpy()[None], right.detach().numpy()[None])[0])


@kernel
def _multiply(left: Array, right: Array) -> Array:
    """Multiply two stacks of contiguous matrices, one block of 6 x 64 results at a time."""
    (count, rows, _), columns = left.shape, right.shape[2]
    result = np.empty((count, rows, columns), np.float32)
    for i in range(count):
        for column in range(0, columns, _COLUMNS):
            for row in range(0, rows, _ROWS):
                _fill_block(left[i], right[i], result[i], row, column)  # type: ignore[call-arg]
    return result


@intrinsic
def _fill_block(_: Any, left: Any, right: Any, result: Any, row: Any, column: Any) -> Any:
    """Emit the code that computes the block of ``result`` that starts at ``row`` and ``column``."""

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        a, b, c = array_arguments(context, code, signature, arguments, 3)
        top, start = arguments[3:]
        height, depth = cgutils.unpack_tuple(code, a.shape)
        width = code.extract_value(b.shape, 1)
        fma = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(VECTOR, [VECTOR] * 3), f"llvm.fma.v{LANES}f32"
        )

        def in_row(array: Any, y: Any, v: int) -> Any:
            return vector_address(code, array, code.add(code.mul(y, width), start), v)

        # A block that reaches below the last row repeats that row.
        last = code.sub(height, height.type(1))
        below = (code.add(top, top.type(r)) for r in range(_ROWS))
        ys = [code.select(code.icmp_signed("<", y, last), y, last) for y in below]
        cells = product(range(_ROWS), range(_VECTORS))
        sums = {cell: cgutils.alloca_once_value(code, VECTOR(None)) for cell in cells}
        with cgutils.for_range(code, depth) as loop:
            line = [code.load(in_row(b, loop.index, v), align=4) for v in range(_VECTORS)]
            for r, y in enumerate(ys):
                number = broadcast(code, a, code.add(code.mul(y, depth), loop.index))
                for v, part in enumerate(line):
                    code.store(code.call(fma, [number, part, code.load(sums[r, v])]), sums[r, v])
        for (r, v), total in sums.items():
            code.store(code.load(total), in_row(c, ys[r], v), align=4)

    return types.void(left, right, result, types.intp, types.intp), write


def array_arguments(
    context: Any, code: Any, signature: Any, arguments: Any, count: int
) -> list[Any]:
    """Return the first ``count`` arguments of an intrinsic as Numba's array structures."""
    pairs = zip(signature.args[:count], arguments, strict=False)
    return [context.make_array(kind)(context, code, value) for kind, value in pairs]


def vector_address(code: Any, array: Any, index: Any, vector: int) -> Any:
    """Emit the address of the vector that starts ``vector`` vectors after ``array[index]``."""
    address = code.gep(array.data, [code.add(index, index.type(vector * LANES))])
    return code.bitcast(address, VECTOR.as_pointer())


def broadcast(code: Any, array: Any, index: Any) -> Any:
    """Emit a vector that has ``array[index]`` in every lane."""
    number = code.load(code.gep(array.data, [index]))
    lone = code.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return code.shuffle_vector(lone, lone, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
