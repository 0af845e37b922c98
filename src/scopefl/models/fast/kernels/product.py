"""Stacks of matrix products, in AVX-512's registers where there are such.

NumPy's and PyTorch's libraries use half that width on some AMD processors, and copy both matrices
first, which is much of the work for small ones.
"""

from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from scopefl.models.fast.kernels import Array
from scopefl.models.fast.kernels.vectors import IS_WIDE, LANES, VECTOR, arrays, place, spread
from scopefl.system.compiled import kernel

# A block's 6 x 4 vectors of sums take 24 of the 32 registers.
_ROWS, _VECTORS = 6, 4
_COLUMNS = _VECTORS * LANES


def gains(columns: int) -> bool:
    """Whether ``multiply`` has its own loop for results with so many columns."""
    return IS_WIDE and columns % _COLUMNS == 0


def multiply(left: Array, right: Array) -> Array:
    """Return ``left @ right``, for two stacks of equally many matrices."""
    # The loop checks no bounds, so shapes that do not fit are left for NumPy to refuse.
    if not gains(right.shape[2]) or (len(left), left.shape[2]) != right.shape[:2]:
        return left @ right
    return _multiply(np.ascontiguousarray(left), np.ascontiguousarray(right))


@kernel
def _multiply(left: Array, right: Array) -> Array:
    (count, rows, _), columns = left.shape, right.shape[2]
    result = np.empty((count, rows, columns), np.float32)
    for i in range(count):
        for column in range(0, columns, _COLUMNS):
            for row in range(0, rows, _ROWS):
                _fill_block(left[i], right[i], result[i], row, column)  # type: ignore[call-arg]
    return result


@intrinsic
def _fill_block(_: Any, left: Any, right: Any, result: Any, row: Any, column: Any) -> Any:
    def write(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        a, b, c = arrays(context, code, signature, arguments, 3)
        top, start = arguments[3:]
        height, depth = cgutils.unpack_tuple(code, a.shape)
        width = code.extract_value(b.shape, 1)
        fma = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(VECTOR, [VECTOR] * 3), f"llvm.fma.v{LANES}f32"
        )

        def in_row(array: Any, y: Any, v: int) -> Any:
            return place(code, array, code.add(code.mul(y, width), start), v)

        # A block that reaches below the last row repeats that row.
        last = code.sub(height, height.type(1))
        below = (code.add(top, top.type(r)) for r in range(_ROWS))
        ys = [code.select(code.icmp_signed("<", y, last), y, last) for y in below]
        cells = product(range(_ROWS), range(_VECTORS))
        sums = {cell: cgutils.alloca_once_value(code, VECTOR(None)) for cell in cells}
        with cgutils.for_range(code, depth) as loop:
            line = [code.load(in_row(b, loop.index, v), align=4) for v in range(_VECTORS)]
            for r, y in enumerate(ys):
                number = spread(code, a, code.add(code.mul(y, depth), loop.index))
                for v, part in enumerate(line):
                    code.store(code.call(fma, [number, part, code.load(sums[r, v])]), sums[r, v])
        for (r, v), total in sums.items():
            code.store(code.load(total), in_row(c, ys[r], v), align=4)

    return types.void(left, right, result, types.intp, types.intp), write
