"""Spline values and derivatives for compiled code.

A packed table is one flat array, so that its address is all that a kernel needs:

    n_mu, n_sigma, n_blocks, start | the mu knots | the sigma knots | padding | coefficients from `start`

The coefficients have shape (n_mu - 1, n_sigma - 1, n_blocks, 6, 6, 4). Entry [i, j, block, k, l, q]
multiplies (mu - mu_i)^k (sigma - sigma_j)^l in quantity 4 block + q. Four quantities fill one SIMD register.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from fp_rates.compiled import intrinsic, kernel

TERMS = 6
LANES = 4
BLOCK = TERMS * TERMS * LANES
_HEADER = 4
_CACHE_LINE = 8


def pack(
    mu: NDArray[np.float64], sigma: NDArray[np.float64], coefficients: Sequence[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Pack quantities whose coefficients each have shape (n_mu - 1, n_sigma - 1, <= 6, <= 6)."""
    blocks = -(-len(coefficients) // LANES)
    knots = np.concatenate([mu, sigma])
    shape = (len(mu) - 1, len(sigma) - 1, blocks, TERMS, TERMS, LANES)
    size = int(np.prod(shape))
    start = _HEADER + len(knots)
    packed = np.zeros(start + _CACHE_LINE + size)
    start += -(packed.ctypes.data // packed.itemsize + start) % _CACHE_LINE
    packed[: _HEADER + len(knots)] = [len(mu), len(sigma), blocks, start, *knots]
    cells = packed[start : start + size].reshape(shape)
    for index, c in enumerate(coefficients):
        cells[:, :, index // LANES, : c.shape[2], : c.shape[3], index % LANES] = c
    return packed


@intrinsic
def pointer(context: Any, address: Any) -> Any:
    """The float64 pointer at an integer address."""
    target = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(target))

    return target(types.int64), generate


@intrinsic
def _contract(context: Any, table: Any, offset: Any, along_mu: Any, along_sigma: Any) -> Any:
    """sum_kl along_mu[k] along_sigma[l] c[k, l, :], in vector instructions that Numba would not find."""
    result = types.UniTuple(types.float64, LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        rows = builder.bitcast(builder.gep(args[0], [args[1]]), vector.as_pointer())
        index, flags = ir.IntType(32), ("contract",)

        def combine(weights: Any, terms: list[Any]) -> Any:
            total = None
            for k, term in enumerate(terms):
                weight = builder.insert_element(vector(None), builder.extract_value(weights, k), index(0))
                weight = builder.shuffle_vector(weight, weight, ir.VectorType(index, LANES)(None))
                product = builder.fmul(weight, term, flags=flags)
                total = product if total is None else builder.fadd(total, product, flags=flags)
            return total

        c = [builder.load(builder.gep(rows, [index(k)]), align=8) for k in range(TERMS * TERMS)]
        total = combine(args[2], [combine(args[3], c[k * TERMS : (k + 1) * TERMS]) for k in range(TERMS)])
        return context.make_tuple(
            builder, result, [builder.extract_element(total, index(q)) for q in range(LANES)]
        )

    return result(table, types.int64, along_mu, along_sigma), generate


@kernel(forceinline=True)
def _powers(x: float, order: int) -> tuple[float, float, float, float, float, float]:
    """The derivative of this order of 1, x, ..., x^5."""
    x2 = x * x
    if order == 0:
        return 1.0, x, x2, x2 * x, x2 * x2, x2 * x2 * x
    if order == 1:
        return 0.0, 1.0, 2 * x, 3 * x2, 4 * x2 * x, 5 * x2 * x2
    if order == 2:
        return 0.0, 0.0, 2.0, 6 * x, 12 * x2, 20 * x2 * x
    if order == 3:
        return 0.0, 0.0, 0.0, 6.0, 24 * x, 60 * x2
    if order == 4:
        return 0.0, 0.0, 0.0, 0.0, 24.0, 120 * x
    return 0.0, 0.0, 0.0, 0.0, 0.0, 120.0 if order == 5 else 0.0


@kernel
def _search(table: Any, first: int, count: int, value: float) -> int:
    if not table[first] <= value <= table[first + count - 1]:
        return -1
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if table[first + middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel(forceinline=True)
def locate(table: Any, mu: float, sigma: float, i: int, j: int) -> tuple[int, int]:
    """The cell that holds (mu, sigma), trying cell (i, j) first. An index is -1 outside the table."""
    n_mu = int(table[0])
    if i < 0 or not table[_HEADER + i] <= mu < table[_HEADER + i + 1]:
        i = _search(table, _HEADER, n_mu, mu)
    if j < 0 or not table[_HEADER + n_mu + j] <= sigma < table[_HEADER + n_mu + j + 1]:
        j = _search(table, _HEADER + n_mu, int(table[1]), sigma)
    return i, j


@kernel(forceinline=True)
def block_values(
    table: Any, i: int, j: int, block: int, mu: float, sigma: float, mu_order: int, sigma_order: int
) -> tuple[float, float, float, float]:
    """A partial derivative of the four quantities of a block, inside cell (i, j)."""
    offset = int(table[3]) + ((i * (int(table[1]) - 1) + j) * int(table[2]) + block) * BLOCK
    along_mu = _powers(mu - table[_HEADER + i], mu_order)
    along_sigma = _powers(sigma - table[_HEADER + int(table[0]) + j], sigma_order)
    return _contract(table, offset, along_mu, along_sigma)


@kernel
def _evaluate(address: int, mu: Any, sigma: Any, orders: Any, out: Any) -> None:
    table = pointer(address)
    i = j = -1
    for point in range(len(mu)):
        i, j = locate(table, mu[point], sigma[point], i, j)
        if i < 0 or j < 0:
            continue
        for k in range(len(orders)):
            for block in range(int(table[2])):
                values = block_values(table, i, j, block, mu[point], sigma[point], orders[k, 0], orders[k, 1])
                for lane in range(LANES):
                    out[k, block * LANES + lane, point] = values[lane]


def evaluate(
    packed: NDArray[np.float64],
    mu: NDArray[np.float64],
    sigma: NDArray[np.float64],
    orders: Sequence[tuple[int, int]] = ((0, 0),),
) -> NDArray[np.float64]:
    """Partial derivatives at points, indexed [order, quantity, point]. NaN outside the table."""
    mu, sigma = np.array(mu, dtype=float), np.array(sigma, dtype=float)
    out = np.full((len(orders), int(packed[2]) * LANES, len(mu)), np.nan)
    _evaluate(packed.ctypes.data, mu, sigma, np.array(orders, dtype=np.int64), out)
    return out
