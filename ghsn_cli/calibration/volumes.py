"""Calibrate a large volume once, from the centre of its k-space, for all of its slabs.

The maps stay on their coarse grid until a slab needs them, so their phase is one across the volume.
Few coils see any one slab, so each compresses them further: a geometric coil compression.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import mix_coils, typical_length, unmixed
from ghsn_cli.calibration.espirit import CoarseMaps, coarse_maps
from ghsn_cli.calibration.region import calibration_blocks
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.calibration.slices import Calibration, coil_mixing, rss_gain
from ghsn_cli.model.scan import Frame
from ghsn_cli.model.shapes import Maps
from ghsn_cli.model.slabs import Slab

KEPT_IN_SLAB, FEWEST_IN_SLAB = 0.998, 6  # of the maps' energy; coils


@dataclass(frozen=True, eq=False)
class SlabCalibration:
    """Small enough to send. The slab's samples have been through `mixing` and `compression`."""

    mixing: NDArray[Any] | None
    compression: NDArray[Any] | None = None
    coarse: CoarseMaps | None = None
    map_scale: float | None = None

    def expanded(self, setup: Setup) -> Calibration:
        applied = self.mixing
        if self.compression is not None:
            applied = self.compression if applied is None else self.compression @ applied
        if self.coarse is None:
            return Calibration(mixing=applied, is_mixed=True, map_scale=self.map_scale)
        maps = self.coarse.interpolated()
        gain = rss_gain(maps, self.mixing, setup)
        return Calibration((), applied, mix_coils(self.compression, maps, 1), gain, is_mixed=True)


class VolumeCalibration:
    def __init__(
        self,
        centres: Sequence[Sequence[Frame]],
        setup: Setup,
        matrix: tuple[int, ...],
        given: Maps | None,
    ) -> None:
        """`centres` holds the middle of each echo's frames, and `given` any maps of the user's."""
        self._setup, self._matrix = setup, matrix
        self._coarse: CoarseMaps | None = None
        self._map_scale = None if given is None else typical_length(given[0])
        frames = [frame for echo in centres for frame in echo]
        has_maps = len(frames[0].kspace) > 1 and (given is not None or setup.estimates_maps)
        self.mixing, self._centres = None, centres if has_maps and given is None else ()
        if has_maps:
            samples = (frame.kspace[:, frame.mask].astype(complex) for frame in frames)
            self.mixing = coil_mixing(np.sum([each @ each.conj().T for each in samples], 0), setup)

    def estimate_maps(self) -> None:
        if self._centres:
            blocks, *_ = calibration_blocks(map(iter, self._centres))
            filled = [block.filled_in(self.mixing) for block in blocks]
            self._coarse, self._centres = (
                coarse_maps(filled, self._matrix, self._setup.map_sets),
                (),
            )

    def of(self, slab: Slab) -> SlabCalibration:
        if self._coarse is None:
            return SlabCalibration(self.mixing, map_scale=self._map_scale)
        coarse, compression = self._coarse.part(slab.axis, slab.planes), None
        energies, vectors = np.linalg.eigh(coarse.covariance())
        needed = 1 + np.searchsorted(np.cumsum(energies[::-1]), KEPT_IN_SLAB * energies.sum())
        if self._setup.virtual_coils == "auto" and (count := max(needed, FEWEST_IN_SLAB)) < len(
            energies
        ):
            compression = vectors[:, ::-1][:, :count].conj().T
        return SlabCalibration(self.mixing, compression, coarse)

    def real_maps(self) -> Maps | None:
        """Those that turn the final image into the real coils' images. They may be very large."""
        if self._coarse is None:
            return None
        maps = self._coarse.interpolated()
        gain = rss_gain(maps, self.mixing, self._setup)
        maps /= np.where(gain == 0, 1, gain)[:, None]
        return unmixed(maps, self.mixing)
