"""Operators that are made of others."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ghsn_cli.model.shapes import Images, Mask, Samples
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.system.threads import in_shares

WORK_PER_VALUE = 4  # work on a frame includes FFTs, so threads pay on smaller arrays


class PhaseConstrained(LinearOperator):
    """A (phase · (a + unit · b)), for a real image that holds the sets of a and then those of b."""

    def __init__(self, inner: LinearOperator, phase: Images, imaginary_unit: complex) -> None:
        self._inner, self._phase, self._unit = inner, phase, imaginary_unit
        self.matrix, self.max_eigenvalue = inner.matrix, inner.max_eigenvalue

    @property
    def density_compensation(self) -> Any:
        return self._inner.density_compensation

    @cached_property
    def support(self) -> Mask | None:
        return None if (seen := self._inner.support) is None else np.concatenate([seen, seen])

    def complex_image(self, parts: Images) -> Images:
        sets = len(parts) // 2
        return self._phase * (parts[:sets] + self._unit * parts[sets:])

    def _parts(self, image: Images) -> Images:
        """The adjoint of `complex_image`."""
        turned = image * self._phase.conj()
        return np.concatenate([turned.real, self._unit.imag * turned.imag])

    def forward(self, image: Images) -> Samples:
        return self._inner.forward(self.complex_image(image))

    def adjoint(self, samples: Samples) -> Images:
        return self._parts(self._inner.adjoint(samples))

    def normal(self, image: Images) -> Images:
        return self._parts(self._inner.normal(self.complex_image(image)))


class BlockDiagonal(LinearOperator):
    """One operator a frame, for an image shaped (frame · set, *space). Samples lie end to end."""

    def __init__(self, frames: Sequence[LinearOperator], counts: Sequence[int], coils: int) -> None:
        self._frames, self._counts, self._coils = frames, counts, coils
        self.matrix = frames[0].matrix

    @cached_property
    def density_compensation(self) -> Any:
        weights = [frame.density_compensation for frame in self._frames]
        if not any(map(np.ndim, weights)):
            return 1.0
        return np.concatenate(list(map(np.broadcast_to, weights, self._counts)), dtype=np.float32)

    @cached_property
    def support(self) -> Mask | None:
        seen = self._frames[0].support
        return None if seen is None else np.concatenate([seen] * len(self._frames))

    @cached_property
    def max_eigenvalue(self) -> float:
        return max(frame.max_eigenvalue for frame in self._frames)

    def forward(self, image: Images) -> Samples:
        pairs = zip(self._frames, np.split(image, len(self._frames)), strict=True)
        return np.concatenate([frame.forward(own) for frame, own in pairs], axis=1)

    def adjoint(self, samples: Samples) -> Images:
        pairs = zip(self._frames, np.split(samples, np.cumsum(self._counts[:-1]), 1), strict=True)
        return np.concatenate([frame.adjoint(own) for frame, own in pairs])

    def normal(self, image: Images) -> Images:
        return self.each(lambda at, own: self._frames[at].normal(own), image)

    def each(self, work: Callable[[int, Images], Images], image: Images) -> Images:
        """`work` on each frame's number and its part of the image, shared between threads."""
        images = np.split(image, len(self._frames))

        def share(first: int, last: int) -> list[Images]:
            return [work(at, images[at]) for at in range(first, last)]

        samplings = [id(frame.sampling or frame) for frame in self._frames]
        if len(set(samplings)) < len(samplings):  # a NUFFT's plan serves one thread
            return np.concatenate(share(0, len(images)))
        shares = in_shares(share, len(images), WORK_PER_VALUE * image.size * self._coils)
        return np.concatenate([own for done in shares for own in done])
