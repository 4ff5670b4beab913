"""Overlapping slabs across a volume's readout, and how their images blend."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Planes on each side that a neighbour owns. A slab wraps round, which spoils the outer half of
# them. Across the inner half, it fades into its neighbour.
MARGIN = 4


@dataclass(frozen=True)
class Slab:
    axis: int
    first: int  # of its own planes
    last: int  # the one after them
    size: int  # of the volume along that axis

    @property
    def planes(self) -> NDArray[np.intp]:
        """With the margins. At the volume's ends they wrap round, as the whole volume does."""
        return np.arange(self.first - MARGIN, self.last + MARGIN) % self.size

    @property
    def shares(self) -> NDArray[Any]:
        """Of each plane in the final image. Those of all slabs sum to 1."""
        places = np.arange(len(self.planes), dtype=np.float32)
        return np.clip((np.minimum(places, places[::-1]) + 0.5) / MARGIN - 0.5, 0, 1)


def slabs_of(axis: int, size: int, thickness: int) -> list[Slab]:
    """As few as keep each within `thickness`, margins aside."""
    count = math.ceil(size / thickness)
    return [Slab(axis, size * n // count, size * (n + 1) // count, size) for n in range(count)]
