"""Affine functions of a programme's variables."""

from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector ``coefficients @ x + constant``. Variables beyond the last column have no effect."""

    coefficients: Array
    constant: Array

    __array_ufunc__ = None  # makes NumPy hand `array @ affine` and `array * affine` to this class

    @classmethod
    def of(cls, value: "Affine | Array | float") -> "Affine":
        """An expression as it is, or numbers as a constant expression."""
        if isinstance(value, Affine):
            return value
        constant = np.atleast_1d(np.asarray(value, dtype=float))
        return cls(np.zeros((len(constant), 0)), constant)

    @classmethod
    def variables(cls, first: int, count: int) -> "Affine":
        """Consecutive variables."""
        return cls(np.eye(count, first + count, first), np.zeros(count))

    @property
    def width(self) -> int:
        return self.coefficients.shape[1]

    def at(self, point: Array) -> Array:
        return self.coefficients @ point[: self.width] + self.constant

    def sum(self) -> "Affine":
        return Affine(self.coefficients.sum(axis=0, keepdims=True), self.constant.sum(keepdims=True))

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: slice | np.ndarray) -> "Affine":
        return Affine(self.coefficients[rows], self.constant[rows])

    def __add__(self, other: "Affine | Array | float") -> "Affine":
        other = Affine.of(other)
        constant = self.constant + other.constant
        coefficients = np.zeros((len(constant), max(self.width, other.width)))
        coefficients[:, : self.width] = self.coefficients
        coefficients[:, : other.width] += other.coefficients
        return Affine(coefficients, constant)

    def __mul__(self, factor: Array | float) -> "Affine":
        return Affine(self.coefficients * np.reshape(factor, (-1, 1)), self.constant * factor)

    def __rmatmul__(self, matrix: Array) -> "Affine":
        matrix = np.atleast_2d(matrix)
        return Affine(matrix @ self.coefficients, matrix @ self.constant)

    def __neg__(self) -> "Affine":
        return Affine(-self.coefficients, -self.constant)

    def __sub__(self, other: "Affine | Array | float") -> "Affine":
        return self + -other

    def __rsub__(self, other: Array | float) -> "Affine":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


ZERO = Affine.of(0.0)
