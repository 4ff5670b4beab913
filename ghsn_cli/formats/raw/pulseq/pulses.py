"""Which RF pulses excite and which refocus, and the k and the phase that they leave."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

RIGHT_ANGLE = 90.01  # degrees, with room for a file's rounding
LEAST_DEPHASING = 1.0  # cycles per metre
CPMG_TOLERANCE = 0.02  # of the dephasing
NEARER_TO_ECHO = 0.75  # on a scale from the pulse's own signal at 0 to the spin echo at 1


class Pulse(NamedTuple):
    use: str
    degrees: float
    seconds: float  # from the start of its block to its centre
    hertz: float
    phase: float


class Pathway(NamedTuple):
    """The signal after each pulse. Row 0 of `origins` and `phases` is before the first."""

    excites: NDArray[np.bool_]
    origins: NDArray[Any]  # (pulse + 1, 3): the gradient moment at which k = 0
    phases: NDArray[Any]


def pulse_of(event: Any, hertz_per_ppm: float) -> Pulse:
    from pypulseq import calc_rf_center

    degrees = 360 * abs(np.sum(event.signal[:-1] * np.diff(event.t)))
    hertz = event.freq_offset + event.freq_ppm * hertz_per_ppm
    seconds = event.delay + calc_rf_center(event)[0]
    return Pulse(event.use, degrees, seconds, hertz, event.phase_offset)


def follow(pulses: list[Pulse], moments: NDArray[Any], readouts: dict[int, Any]) -> Pathway:
    """`moments` are at the pulses. `readouts` has those at the first, middle and last sample of
    the readout that follows a pulse, by the pulse's index.

    A pulse of undefined use refocuses if it exceeds 90° (unless no other pulse could excite), or
    if the gradients are laid out for its spin echo.
    """
    weakest = min(
        (
            p.degrees * (p.use == "undefined")
            for p in pulses
            if p.use in ("undefined", "excitation")
        ),
        default=0,
    )
    most = RIGHT_ANGLE if weakest < RIGHT_ANGLE else 1.01 * weakest
    count = len(pulses)
    path = Pathway(np.zeros(count, bool), np.zeros((count + 1, 3)), np.zeros(count + 1))
    origin, phase, is_excited = np.zeros(3), 0.0, False
    for at, (pulse, moment) in enumerate(zip(pulses, moments, strict=True)):
        use = pulse.use
        if use == "undefined":
            later = readouts.get(at, moments[at + 1 : at + 2]) - moment
            refocuses = pulse.degrees > most or (is_excited and _echoes(moment - origin, later))
            use = "refocusing" if refocuses else "excitation"
        if use == "excitation":
            origin, phase, is_excited, path.excites[at] = moment, pulse.phase, True, True
        elif use == "refocusing":
            origin, phase = 2 * moment - origin, 2 * pulse.phase - phase
        path.origins[at + 1], path.phases[at + 1] = origin, phase
    return path


def _echoes(dephasing: NDArray[Any], later: NDArray[Any]) -> bool:
    """Whether the moments after a pulse undo the dephasing before it.

    They do so within the readout or, if there is none, halfway to the next pulse (CPMG).
    """
    size = np.linalg.norm(dephasing)
    if size < LEAST_DEPHASING or not len(later):
        return False
    if len(later) == 1:
        return bool(np.linalg.norm(later[0] - 2 * dephasing) < CPMG_TOLERANCE * size)
    first, middle, last = later @ dephasing / size**2
    return bool(first < 1 < last and middle > NEARER_TO_ECHO)
