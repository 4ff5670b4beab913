"""Lines that Siemens took at another receiver gain, and each coil's factor that undoes it."""

import cmath
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Loader, Table
from ghsn_cli.diagnostics import warn

_START = '<ParamArray."CoilSelectInfo">'
LONGEST_LIST = 200_000  # characters
_TAG = re.compile(r"<(?:MinSize|MaxSize|Precision)> ?\d{1,12}|<Visible> ?\"\w{1,8}\"")
# A coil's name, its FFT scale and its factor's two parts. An empty value is 0.
_COIL = re.compile(r'\{\{"[^"{}]{0,64}"\}\{[^{}]{0,40}\}\{([^{}]{0,40})\}\{([^{}]{0,40})\}\}')
_LEAST_GAIN, _MOST_GAIN = 1e-3, 1e3


def correction_factors(protocol: str) -> list[complex]:
    """Those of the first coil selection, in the order of the channels; none if unreadable."""
    text = protocol.partition(_START)[2][:LONGEST_LIST]
    text = _TAG.sub("", " ".join(text.split())).replace(" ", "")
    factors, coil = [], _COIL.search(text)
    while coil:
        try:
            factors.append(complex(float(coil[1] or 0), float(coil[2] or 0)))
        except ValueError:
            return []
        coil = _COIL.match(text, coil.end())
    sizes = (max(abs(f.real), abs(f.imag)) if cmath.isfinite(f) else 0 for f in factors)
    return factors if all(_LEAST_GAIN < size < _MOST_GAIN for size in sizes) else []


def corrected(load: Loader, flagged: Table, factors: list[complex]) -> Loader:
    """`load`, with the flagged readouts at the gain of the others."""
    if np.any(flagged["coils"] != len(factors)):
        warn(
            "raw-data-correction",
            f"{len(flagged)} lines need raw data correction, but the protocol's CoilSelectInfo "
            "has no factor for each coil. The contrast may be wrong: export the scan again.",
        )
        return load
    addresses, column = set(flagged["address"].tolist()), np.array(factors, np.complex64)[:, None]

    def load_corrected(rows: Table) -> Iterator[NDArray[Any]]:
        for address, values in zip(rows["address"].tolist(), load(rows), strict=True):
            yield values * column if address in addresses else values

    return load_corrected
