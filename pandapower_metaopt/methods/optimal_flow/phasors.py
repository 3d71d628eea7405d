"""Provides matrices of complex expressions, which CasADi lacks."""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Expression
from .matrices import constant, replaced, scattered, taken


@dataclass(frozen=True)
class Phasors:
    """A matrix of complex expressions, kept as its real and its imaginary part."""

    real: Expression
    imag: Expression

    @staticmethod
    def of(values: Array) -> Phasors:
        """Return constant phasors, from numbers by element or as cases × elements."""
        return Phasors(constant(np.real(values)), constant(np.imag(values)))

    @staticmethod
    def polar(magnitude: Expression, angle: Expression) -> Phasors:
        return Phasors(magnitude * casadi.cos(angle), magnitude * casadi.sin(angle))

    def __add__(self, other: Phasors) -> Phasors:
        return Phasors(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Phasors) -> Phasors:
        return Phasors(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Phasors | Expression) -> Phasors:
        if not isinstance(other, Phasors):
            return Phasors(self.real * other, self.imag * other)
        return Phasors(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def __getitem__(self, places: Array) -> Phasors:
        return Phasors(taken(self.real, places), taken(self.imag, places))

    def conj(self) -> Phasors:
        return Phasors(self.real, -self.imag)

    def squared(self) -> Expression:
        """Return the squared magnitudes."""
        return self.real**2 + self.imag**2

    def scattered(self, places: Array, size: int) -> Phasors:
        """Return a matrix with so many rows, and each of its own added at its place."""
        return Phasors(scattered(self.real, places, size), scattered(self.imag, places, size))

    def replaced(self, places: Array, values: Phasors, where: Array | None = None) -> Phasors:
        """Return a copy with other rows at some places, in all cases or ``where`` a mask says."""
        return Phasors(
            replaced(self.real, places, values.real, where), replaced(self.imag, places, values.imag, where)
        )
