"""Matrix products that stay on the calling thread.

OpenBLAS hands larger ones to threads of its own. For these shapes that gains nothing, and while they wait for work
they take the cores from ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SINGLE_THREAD_PRODUCT = 2**18  # multiplications


def product(small: NDArray[Any], wide: NDArray[Any]) -> NDArray[Any]:
    """small @ wide."""
    run = _SINGLE_THREAD_PRODUCT // small.size
    result = np.empty((len(small), wide.shape[1]), np.result_type(small, wide))
    for start in range(0, wide.shape[1], run):
        np.matmul(small, wide[:, start : start + run], out=result[:, start : start + run])
    return result


def row_products(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """first @ second.T, for a few long rows each; summed in double precision."""
    run = min(_SINGLE_THREAD_PRODUCT // (len(first) * len(second)), 4096)
    result = np.zeros((len(first), len(second)))
    for start in range(0, first.shape[1], run):
        result += first[:, start : start + run] @ second[:, start : start + run].T
    return result


def dot(first: NDArray[Any], second: NDArray[Any]) -> float:
    return float(np.einsum("r,r", first, second))
