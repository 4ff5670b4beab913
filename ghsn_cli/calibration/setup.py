"""What all the frames of a scan share. Unlike the scan, it can be sent to a worker."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.calibration.coils import noise_level_of, whitening_matrix
from ghsn_cli.calibration.gradient_delays import estimate_delays
from ghsn_cli.calibration.oversampling import Crop
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame, Scan


@dataclass(frozen=True, eq=False)
class Setup:
    crop: Crop | None = None
    whitening: NDArray[Any] | None = None
    delays: NDArray[Any] | None = None  # S: a spoke of direction n moves by S n grid cells
    spacing: tuple[float, ...] | None = None  # of a volume, in multiples of the finest
    noise_level: float | None = None  # σ, where the scan states or measures it
    real: bool = False
    bounds: Bounds | None = None
    dtype: str = "complex64"
    estimates_maps: bool = True  # unless they are given
    maps_give_only_phase: bool = False  # to a zero-filled root-sum-of-squares
    virtual_coils: int | str = "auto"
    map_sets: int | str = "auto"


def setup_of(scan: Scan, typical: Frame, request: Request) -> Setup:
    sizes = scan.header.geometry.spacing if scan.header.geometry and len(scan.matrix) == 3 else ()
    has_spacing = sizes and all(0 < size < math.inf for size in sizes)
    if request.map_sets == 2 and typical.maps is not None and len(typical.maps) == 1:
        raise InputError("⟨map_sets⟩ is 2, but the given maps have one set. Leave it out.")
    if isinstance(request.virtual_coils, int) and request.virtual_coils > scan.coils:
        note("all-coils-kept", "⟨virtual_coils⟩ is more than the scan has, so all are kept.")
    real = scan.real if request.real is None else request.real
    bounds = request.bounds or ("none" if scan.signed else (0.0, math.inf))
    return Setup(
        crop=scan.crop,
        whitening=whitening_matrix(scan.noise),
        delays=estimate_delays(typical) if request.delay_correction else None,
        spacing=tuple(float(size / min(sizes)) for size in sizes) if has_spacing else None,
        noise_level=noise_level_of(scan.noise) if scan.noise_level is None else scan.noise_level,
        real=real,
        bounds=bounds if real and request.regulariser.takes_bounds and bounds != "none" else None,
        dtype="complex64" if request.precision == "single" else "complex128",
        estimates_maps=bool(request.regulariser.weights) or request.real is False,
        maps_give_only_phase=not request.regulariser.weights,
        virtual_coils=request.virtual_coils,
        map_sets=request.map_sets,
    )
