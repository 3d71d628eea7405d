"""Implements modified grey wolf optimisation, ``algo="mgwo"``, which closes in later than ``"gwo"``."""

from __future__ import annotations

from .grey_wolf import GreyWolf


class ModifiedGreyWolf(GreyWolf):
    """Runs grey wolf with ``a = 2 (1 − t² / T²)``, which explores for longer, after Nataraj and others.

    It shares the departure of :class:`GreyWolf`.
    """

    def acceleration(self) -> float:
        return 2 * (1 - self.progress**2)
