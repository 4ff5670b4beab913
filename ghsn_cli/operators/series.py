"""Several frames' encodings as one, from an image shaped (frame · set, *space)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.fits import NormalFit, SplitFit
from ghsn_cli.core.admm.split import Split
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.encoding import Encoding


class SeriesEncoding:
    """The frames' samples lie end to end. `counts` says how many each has."""

    def __init__(self, frames: Sequence[Encoding], counts: Sequence[int]) -> None:
        self._frames, self._counts = frames, counts

    def forward(self, image: NDArray[Any]) -> NDArray[Any]:
        pairs = zip(self._frames, np.split(image, len(self._frames)), strict=True)
        return np.concatenate([frame.forward(own) for frame, own in pairs], axis=1)

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]:
        pairs = zip(self._frames, np.split(samples, np.cumsum(self._counts[:-1]), 1), strict=True)
        return np.concatenate([frame.adjoint(own) for frame, own in pairs])

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        pairs = zip(self._frames, np.split(image, len(self._frames)), strict=True)
        return np.concatenate([frame.normal(own) for frame, own in pairs])

    def fit(self, samples: NDArray[Any], penalty: float) -> Split:
        transforms = [frame.transform for frame in self._frames]
        weights = [
            np.broadcast_to(each.density_compensation, count)
            for each, count in zip(transforms, self._counts, strict=True)
        ]
        bound = max(frame.largest_gain * frame.transform.largest_gain for frame in self._frames)
        seen = self._frames[0].support
        support = None if seen is None else np.concatenate([seen] * len(self._frames))
        penalty *= transforms[0].penalty_factor
        if all(isinstance(each, CartesianFourier) for each in transforms):
            return NormalFit(self, samples, penalty, bound, support)
        return SplitFit(self, samples, penalty, bound, np.concatenate(weights), support)
