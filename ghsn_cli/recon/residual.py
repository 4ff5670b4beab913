"""Check an image against its samples: what does it leave unexplained, and where does that lie?"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import mix_coils, root_sum_of_squares
from ghsn_cli.core.conjugate_gradients import conjugate_gradients
from ghsn_cli.diagnostics import warn
from ghsn_cli.model.scan import SERIES_AXES, SPACE_AXES, Position
from ghsn_cli.model.shapes import Images, Mask, Samples
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.operators.sampling import Pattern, Sampling
from ghsn_cli.recon.noise import estimate_noise
from ghsn_cli.recon.problem import Problem

# Shares of the samples' norm, beyond the noise. See `benchmarks/fitting/residual_thresholds.py`.
ANYWHERE = 0.2
ANYWHERE_WITH_SHOTS = 1 / 3  # off resonance blurs fat on a sound radial or spiral scan
IN_ONE_PLACE = 0.05  # outside the maps, or in a few lines or one coil
NOISE_MARGIN = 1.5  # on its variance, which is only estimated
MOSTLY = 0.6
OUTLIER, NEIGHBOURS = 12.0, 9
LEAST_SQUARES_STEPS = 12
SPREAD = 0.4  # the most of a bad readout's residual that appears in a neighbour
MOST_NAMED = 8  # readouts in a warning


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a problem's samples come from, so that a warning can name them."""

    position: Position  # has an axis of space too, where a volume is solved plane by plane
    mask: Mask  # of the frame, before any oversampling was removed

    def describe(self, sampling: Sampling, pattern: Pattern, readouts: NDArray[np.intp]) -> str:
        """Such as "y = 5, 37 in slice 3 of the result, counting from 0"."""
        if sampling.has_shots:
            names, cells = ["shot"], np.nonzero(self.mask)[0][:, None]
        else:
            names = [name for name in SPACE_AXES if name not in self.position][-self.mask.ndim :]
            sizes = np.array(self.mask.shape)
            cells = np.rint(sampling.frequencies() * sizes).astype(int) + sizes // 2
        worst = [cells[pattern.readout == number] for number in readouts[:MOST_NAMED]]
        # A readout is named by the axes that it does not run along.
        across = np.flatnonzero(sampling.has_shots | (np.ptp(worst[0], axis=0) == 0))
        places = sorted({tuple(each[0, across].tolist()) for each in worst})
        form = "{}" if len(across) == 1 else "({})"
        label, *listed = (
            form.format(", ".join(map(str, each)))
            for each in ([names[axis] for axis in across], *places)
        )
        more = f" and {len(readouts) - MOST_NAMED} more" if len(readouts) > MOST_NAMED else ""
        frame = ", ".join(
            f"{name} {at}" for name, at in self.position.items() if name in SERIES_AXES
        )
        where = frame and f" in {frame} of the result"
        return f"{label} = {', '.join(listed)}{more}{where}, counting from 0"


@dataclass(frozen=True, eq=False)
class Residual:
    """y − A g. Sums are weighted by the density compensation, so that they are the image's."""

    problem: Problem
    values: Samples

    @classmethod
    def of(cls, problem: Problem, image: Images) -> "Residual":
        return cls(problem, problem.residual(image))

    @property
    def level(self) -> float:
        """Its root mean square, to compare with σ."""
        count = self._energy(np.ones_like(self.values[:1])).sum() * len(self.values)
        return math.sqrt(self._energy(self.values).sum() / (count or 1))

    def share(self, noise: float = 0.0) -> float:
        """Of the samples' norm, less what noise of that level explains."""
        total, level = self._energy(self.problem.samples).sum(), self.level
        beyond = max(0.0, 1 - NOISE_MARGIN * (noise / level) ** 2) if level else 0.0
        return math.sqrt(beyond * self._energy(self.values).sum() / (total or 1))

    def pictures(self, crop: tuple[slice, ...]) -> dict[str, NDArray[Any]]:
        """Planes of it and of the sampling."""
        operator = self.problem.operator
        sampled, matrix = np.full(operator.matrix, not operator.sampling), np.array(operator.matrix)
        if operator.sampling:
            cells = np.rint(operator.sampling.frequencies() * matrix).astype(int) + matrix // 2
            sampled[tuple((cells % matrix).T)] = True
        image = self._image()[crop]
        if image.ndim == 3:  # across the readout, a volume's mask shows its pattern
            image = image[len(image) // 2]
            sampled = min((np.asarray(sampled.any(axis)) for axis in range(3)), key=np.mean)
        return {"residual": image, "sampling": sampled}

    def _image(self) -> NDArray[Any]:
        """The root-sum-of-squares of its coil images."""
        operator = self.problem.operator
        transform = operator.transform if isinstance(operator, Encoding) else operator
        return root_sum_of_squares(transform.back_project(self.values))

    def warn_if_large(
        self,
        image: Images,
        noise: float | None,
        mixing: NDArray[Any] | None,
        given: bool,
        origin: Origin,
    ) -> None:
        """`given` says that the maps are the user's."""
        problem = self.problem
        if problem.operator.sampling is None or self.share(noise or 0.0) < IN_ONE_PLACE:
            return
        # A noise scan can be weaker than the data's noise, so the higher of the two counts.
        noise = max(noise or 0.0, estimate_noise(problem))
        if self.share(noise) < IN_ONE_PLACE:
            return
        # Heavy weights or an early stop leave a residual too, which is no fault of the data.
        least = Residual.of(problem, self._least_squares(image))
        share = least.share(noise)
        if share >= IN_ONE_PLACE and (cause := least._cause(share, mixing, given, origin)):
            # Rounded coarsely, so that a scan's frames raise one warning between them.
            amount = "over a fifth" if share > ANYWHERE else "over a twentieth"
            warn("residual-large", f"the image leaves {amount} of the signal unexplained. {cause}")

    def _energy(self, values: NDArray[Any]) -> NDArray[Any]:
        squares = values.real**2 + values.imag**2
        return np.asarray(self.problem.operator.density_compensation * squares)

    def _least_squares(self, image: Images) -> NDArray[Any]:
        residual = replace(self.problem, samples=self.values).zero_filled
        image = image.astype(residual.dtype)
        conjugate_gradients(self.problem.normal, image, residual, LEAST_SQUARES_STEPS)
        return image

    def _cause(
        self, share: float, mixing: NDArray[Any] | None, given: bool, origin: Origin
    ) -> str | None:
        encoding = self.problem.operator
        assert encoding.sampling is not None
        if encoding.support is not None:
            energy, outside = self._image() ** 2, ~encoding.support.any(axis=0)
            if energy[outside].sum() > MOSTLY * energy.sum() and energy[outside].mean() > (
                2 * energy[~outside].mean() if outside.mean() < 1 else 0
            ):
                fix = "Check ⟨maps⟩, or leave it out." if given else "Give ⟨maps⟩ or ⟨calibration⟩."
                return f"It lies outside the coil maps, so part of the object is missing. {fix}"
        pattern = encoding.sampling.pattern(False)
        if len(odd := self._odd_readouts(pattern)):
            return (
                "It lies in a few readouts, as after spikes or motion: "
                f"{origin.describe(encoding.sampling, pattern, odd)}. Drop them with ⟨mask⟩."
            )
        if (coil := self._odd_coil(mixing)) is not None:
            return f"It lies in coil {coil}, counting from 0. Leave that out, or check ⟨maps⟩."
        has_shots = encoding.sampling.has_shots
        if share < (ANYWHERE_WITH_SHOTS if has_shots else ANYWHERE):
            return None
        if self.problem.real:
            return "The image may not be real. Add ⟨real=False⟩, or check ⟨maps⟩."
        if given:
            return "The maps do not fit the scan. Check their axes and conjugation, or drop ⟨maps⟩."
        if has_shots:
            return "The trajectory may not fit the samples. Check ⟨trajectory⟩ and ⟨matrix⟩."
        return "The coils do not see one still object. Check ⟨axes⟩, ⟨mask⟩ and ⟨map_sets⟩."

    def _odd_readouts(self, pattern: Pattern) -> NDArray[np.intp]:
        """Those that hold most of it, if a few do, the worst first.

        Each is judged against the median of those at a like distance from the centre of k-space.
        """
        from scipy.ndimage import maximum_filter, median_filter

        numbers, first, readout = np.unique(pattern.readout, return_index=True, return_inverse=True)
        order = np.argsort(pattern.radius[first], kind="stable")
        energy, signal = (
            np.bincount(readout, self._energy(values).sum(axis=0))[order]
            for values in (self.values, self.problem.samples)
        )
        # The central readouts hold most of the signal, and so of any error in the maps.
        relative = energy / np.maximum(signal, 1e-30)
        odd = energy > OUTLIER * median_filter(energy, NEIGHBOURS, mode="mirror")
        odd &= relative > np.minimum(2 * median_filter(relative, NEIGHBOURS, mode="mirror"), 0.25)
        odd &= energy[odd].sum() > MOSTLY * energy.sum()
        # The fit spreads a line's fault over its neighbours, which are not to blame.
        by_number = np.zeros(numbers[-1] + 1)
        by_number[numbers[order]] = energy
        odd &= energy > SPREAD * maximum_filter(by_number, 5)[numbers[order]]
        return numbers[order][odd][np.argsort(-energy[odd])]

    def _odd_coil(self, mixing: NDArray[Any] | None) -> int | None:
        unmixing = None if mixing is None else np.linalg.pinv(mixing)
        energy = self._energy(mix_coils(unmixing, self.values)).sum(axis=1)
        is_odd = len(energy) > 3 and energy.max() > MOSTLY * energy.sum()
        return int(energy.argmax()) if is_odd else None
