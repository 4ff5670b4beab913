"""What a pulse sequence says of the samples that it acquires."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class SequenceSamples:
    """Samples are in their stored order, and axes are the sequence's own x, y and z."""

    name: str
    k: NDArray[Any]  # (sample, 3), in cycles per metre
    times: NDArray[Any]  # (sample,), in seconds
    lengths: NDArray[Any]  # (readout,): the samples in each ADC event, or stored part of one
    labels: dict[str, NDArray[Any]]  # (readout,): only those that the sequence sets
    phases: NDArray[Any]  # (readout, 2): that which the RF pulses leave, and the receiver's
    excitations: NDArray[Any]  # seconds
    slice_offsets: NDArray[Any]  # (excitation, 3), in metres
    fov: tuple[float, ...] | None  # metres
    slice_thickness: float  # metres; 0 if not stated
