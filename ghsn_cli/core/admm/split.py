"""What the solver needs of a term of the cost."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.core.regularisers import Term


class Split:
    """One part of the cost, split off in ADMM. Each kind fills in the steps that it needs.

    It may be anything whose share of the linear step is a convolution, such as a multiple of the
    identity. The unknowns are shaped (component, set, *space), with the image first.
    """

    terms: Sequence[Term] = ()  # their β TᴴT enter the linear step
    normal_diagonal: NDArray[Any] | float = 0.0  # added to it for the image, at each frequency
    rhs_spectrum: NDArray[Any] | None = None  # added to the spectrum of the image's right side
    support: NDArray[Any] | None = None  # the pixels that the data see; None: all
    sets_right_side = False  # `relax` overwrites the right side, so this split must come first

    def start(self, unknowns: NDArray[Any]) -> list[NDArray[Any]]:
        """What it carries between iterations, with the multipliers at zero."""
        return []

    def relax(
        self, unknowns: NDArray[Any], memory: list[NDArray[Any]], step: float, rhs: NDArray[Any]
    ) -> tuple[float, float]:
        """Advance `memory` and add to the right side. Returns its cost and β ‖T v − w‖²."""
        return 0.0, 0.0

    def spectral_cost(self, spectrum: NDArray[Any]) -> float:
        """Its cost at the new image, where the image's spectrum shows it."""
        return 0.0
