"""Provides columns of complex expressions, which CasADi lacks."""

from __future__ import annotations

from dataclasses import dataclass

import casadi

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Expression
from .program import replaced, scattered, taken


@dataclass(frozen=True)
class Phasors:
    """A column of complex expressions, kept as its real and its imaginary part."""

    real: Expression
    imag: Expression

    @staticmethod
    def of(values: Array) -> Phasors:
        """Return constant phasors."""
        return Phasors(casadi.MX(casadi.DM(values.real)), casadi.MX(casadi.DM(values.imag)))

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
        """Return a column of that size, with each phasor added at its place."""
        return Phasors(scattered(self.real, places, size), scattered(self.imag, places, size))

    def replaced(self, places: Array, values: Phasors) -> Phasors:
        """Return a copy with other values at some places."""
        return Phasors(replaced(self.real, places, values.real), replaced(self.imag, places, values.imag))
