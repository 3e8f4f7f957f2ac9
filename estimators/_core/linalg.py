"""Small symmetric positive-definite matrices in kernels, where LAPACK is slow to call and compile.

A matrix that is not positive definite is an outcome, not an exception: `cholesky` returns False.
"""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel

_LEAST_PIVOT = 1e-13  # as a share of its diagonal element, so the units of a row do not matter


@kernel
def cholesky(matrix: Floats, lower: Floats) -> bool:
    """Fill `lower` with L, where LL′ = matrix, and say whether the matrix is positive definite.

    Only the lower triangle of `matrix` is read, and `lower` may be the same array.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j], lower[j, i] = rest / lower[j, j], 0.0
            elif rest > _LEAST_PIVOT * abs(matrix[i, i]):
                lower[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def invert(matrix: Floats, inverse: Floats) -> bool:
    """Fill `inverse` if the matrix is positive definite, and say whether it is."""
    size = len(matrix)
    lower = np.empty((size, size))
    if not cholesky(matrix, lower):
        return False
    for i in range(size):  # L⁻¹ takes the place of L, a row at a time
        lower[i, i] = 1 / lower[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += lower[i, k] * lower[k, j]
            lower[i, j] = -total * lower[i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += lower[k, i] * lower[k, j]
            inverse[i, j] = inverse[j, i] = total
    return True


@kernel(inline=True)
def multiply(matrix: Floats, vector: Floats, product: Floats) -> float:
    """Fill `product` with matrix × vector, and return the quadratic form vector′ × product."""
    form = 0.0
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * vector[j]
        product[i] = total
        form += vector[i] * total
    return form
