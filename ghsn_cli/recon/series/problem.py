"""Frames as one problem, whose image is shaped (frame · set, *space)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.core.admm.low_rank import BLOCK_SIDE, LocallyLowRank, noise_edge, shrink_blocks
from ghsn_cli.core.admm.split import Split
from ghsn_cli.model.parsing import Settings
from ghsn_cli.operators.fourier import last_axes
from ghsn_cli.operators.series import SeriesEncoding
from ghsn_cli.recon.problem import Problem
from ghsn_cli.system.threads import in_shares

START_ITERATIONS = 20
START_LEVELS = 1.0, 0.05  # first and last, as shares of the mean gradient magnitude
PENALTY_LEVEL, PENALTY_LIMITS = 0.1, (0.005, 2.0)
WORK_PER_VALUE = 4  # work on a frame includes FFTs, so threads pay on smaller arrays


@dataclass(frozen=True, eq=False)
class Series(Problem):
    """The inherited fields are the first frame's. All have its unit."""

    frames: tuple[Problem, ...] = ()
    wraps: bool = False

    @classmethod
    def of(cls, frames: list[Problem], wraps: bool = False) -> "Series":
        first = frames[0]
        shared = first.encoding, first.samples, first.unit, first.real, first.spacing
        return cls(*shared, first.map_scale, tuple(frames), wraps)

    def by_frame(self, image: NDArray[Any]) -> NDArray[Any]:
        """Shaped (frame, set, *space)."""
        return image.reshape(len(self.frames), -1, *image.shape[1:])

    def each(
        self, work: Callable[[Problem, NDArray[Any]], NDArray[Any]], image: NDArray[Any]
    ) -> NDArray[Any]:
        """`work` on each frame and its part of the image."""
        images, done = self.by_frame(image), self.by_frame(np.empty_like(image))

        def share(first: int, last: int) -> None:
            for at in range(first, last):
                done[at] = work(self.frames[at], images[at])

        if len({id(frame.encoding.transform) for frame in self.frames}) < len(self.frames):
            share(0, len(images))  # a NUFFT's plan serves one thread
        else:
            in_shares(share, len(images), WORK_PER_VALUE * image.size * len(self.samples))
        return done.reshape(image.shape)

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        return self.each(Problem.normal, image)

    @cached_property
    def zero_filled(self) -> NDArray[Any]:
        return np.concatenate([frame.back_projection() for frame in self.frames])

    @cached_property
    def first_guess(self) -> NDArray[Any]:
        if not self.encoding.transform.measures_image:
            return self.zero_filled
        return np.concatenate([frame.first_guess for frame in self.frames])

    @cached_property
    def sampled_share(self) -> float:
        return float(np.mean([frame.sampled_share for frame in self.frames]))

    @cached_property
    def support(self) -> NDArray[np.bool_] | None:
        seen = self.encoding.support
        return None if seen is None else np.concatenate([seen] * len(self.frames))

    @cached_property
    def patterns(self) -> list[int]:
        """For each frame, the first one that is sampled alike."""
        places = [frame.encoding.transform.frequencies().tobytes() for frame in self.frames]
        return list(map(places.index, places))

    @property
    def noise_edge(self) -> float:
        return noise_edge(len(self.frames), len(self.spacing))

    def splits(self, settings: Settings, penalty: float) -> list[Split]:
        """The data term, and the low-rank one on two tilings, so that no block's edge shows."""
        encodings, samples = zip(*((f.encoding, f.samples) for f in self.frames), strict=True)
        encoding = SeriesEncoding(encodings, [each.shape[1] for each in samples])
        weight, dimensions = (settings.joint_weight or 0) / self.weight_unit, len(self.spacing)
        threshold = PENALTY_LEVEL * self.noise_edge * (self.mean_gradient or 1)
        own = settings.beta or float(np.clip(weight / threshold, *PENALTY_LIMITS))
        return [
            encoding.fit(np.concatenate(samples, axis=1), penalty),
            *(
                LocallyLowRank(len(self.frames), weight, own, (offset,) * dimensions)
                for offset in (0, BLOCK_SIDE[dimensions] // 2)
            ),
        ]


def low_rank_start(series: Series, iterations: int = START_ITERATIONS) -> NDArray[Any]:
    """A rough image, from the mean one: accelerated gradient steps, with a falling threshold."""
    bound = series.encoding.largest_gain * series.encoding.transform.largest_gain
    side, dimensions = BLOCK_SIDE[len(series.spacing)], len(series.spacing)
    image = ahead = np.concatenate([_mean_image(series)] * len(series.frames))
    levels = np.geomspace(*START_LEVELS, iterations) * series.mean_gradient * series.noise_edge
    for n, threshold in enumerate((levels**2).tolist()):
        stepped = ahead + (series.zero_filled - series.normal(ahead)) / bound
        offsets = tuple(at % side for at in (3 * n, 5 * n + n // side, n)[:dimensions])
        shrunk, _ = shrink_blocks(series.by_frame(stepped), partial(_wiener, threshold), offsets)
        last, image = image, shrunk.reshape(image.shape)
        ahead = image + n / (n + 3) * (image - last)
    return image


def _wiener(threshold: float, squares: NDArray[Any]) -> NDArray[Any]:
    return squares / (squares + threshold)


def _mean_image(series: Series) -> NDArray[Any]:
    """The frames' zero-filled images, summed, over how often each frequency was sampled."""
    if series.encoding.transform.measures_image:
        return np.asarray(series.by_frame(series.first_guess).mean(axis=0))
    matrix = series.encoding.transform.matrix
    counts = np.zeros(math.prod(matrix), np.float32)
    for frame in series.frames:
        transform = frame.encoding.transform
        cells = np.rint(transform.frequencies() * matrix).astype(int)
        places = np.ravel_multi_index(tuple(cells.T), matrix, "wrap")
        weights = np.broadcast_to(transform.density_compensation, len(places))
        counts += np.minimum(np.bincount(places, weights, counts.size), 1)
    axes, total = last_axes(len(matrix)), series.by_frame(series.zero_filled).sum(axis=0)
    mean = fft.ifftn(fft.fftn(total, axes=axes) / np.maximum(counts.reshape(matrix), 1), axes=axes)
    return np.ascontiguousarray(mean.real) if series.real else mean
