"""Hybrid space: a volume's sampled lines, after the inverse FFT along their readout.

Each plane across the readout is then a problem of its own. The lines are read once, a few at a
time, and lose their oversampling and any spare coils on the way.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.calibration.coils import mix_coils
from ghsn_cli.model.lines import Lines, is_readout
from ghsn_cli.model.scan import Frame, FrameIndex, Scan
from ghsn_cli.system.progress import report
from ghsn_cli.system.scratch import no_space

BYTES_AT_ONCE = 8_000_000
MOST_BYTES_IN_MEMORY = 64_000_000  # more waits in a nameless file


def lines_of(scan: Scan, index: FrameIndex, axis: int | None = None) -> Lines | Frame:
    """Along `axis`, or x or else y or z. A frame that has no such readouts is given as it is."""
    lines = scan.read_lines and scan.read_lines(index)
    if lines and axis in (None, lines.axis):
        return lines
    frame = scan.read_frame(index)
    axes = [each for each in (2, 1, 0) if axis in (None, each) and is_readout(frame.mask, each)]
    if not axes:
        return frame
    whole = [each for each in axes if frame.mask.all(each).any()]
    axis, reference = (whole or axes)[0], frame.calibration
    given = None if reference is None else Lines.of(reference, np.asarray(reference.any(0)), axis)
    return Lines.of(frame.kspace, frame.mask, axis, reference=given, maps=frame.maps)


def to_planes(values: NDArray[Any], wanted: slice) -> NDArray[Any]:
    """The centred inverse FFT along the last axis, cropped."""
    size = values.shape[-1]
    places = (np.arange(size)[wanted] - size // 2) % size
    turns = np.exp(-2j * np.pi * (places * (size // 2) % size) / size).astype(values.dtype)
    return fft.ifft(values, norm="ortho").take(places, axis=-1) * turns


class HybridStore:
    """Several volumes, under any keys."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._bytes = folder, 0
        self._file: IO[bytes] | None = None
        # Each is shaped (plane, coil, line); or its shape, type and place in the file.
        self._pieces: dict[Any, list[Any]] = {}

    def __contains__(self, key: Any) -> bool:
        return key in self._pieces

    def add(
        self, key: Any, lines: Lines, wanted: slice, mixing: NDArray[Any] | None = None
    ) -> None:
        """`wanted` crops the readout, and `mixing` makes virtual coils."""
        numbers = np.flatnonzero(lines.sampled)
        step = max(1, BYTES_AT_ONCE // lines.read(numbers[:1]).nbytes) if numbers.size else 1
        self._pieces[key] = []

        def keep(samples: NDArray[Any]) -> None:
            values = to_planes(mix_coils(mixing, samples), wanted)
            self._pieces[key].append(self._kept(np.ascontiguousarray(values.transpose(2, 0, 1))))

        # One piece is transformed and stored while the next is read.
        with ThreadPoolExecutor(1) as pool:
            kept = pool.submit(keep, lines.read(numbers[:step]))
            for start in range(step, len(numbers), step):
                samples = lines.read(numbers[start : start + step])
                kept.result()
                kept = pool.submit(keep, samples)
                report("reading", start / len(numbers))
            kept.result()
        report("reading", 1)

    def planes(self, key: Any, planes: NDArray[np.intp]) -> NDArray[Any]:
        """Shaped (plane, coil, line)."""
        runs = np.split(planes, np.flatnonzero(np.diff(planes) != 1) + 1)
        return np.block([[[self._run(piece, run) for piece in self._pieces[key]]] for run in runs])

    def clear(self) -> None:
        self._pieces.clear()
        if self._file is not None:
            with suppress(OSError):  # after a full disk, closing tries to write again
                self._file.close()
        self._file, self._bytes = None, 0

    def _kept(self, values: NDArray[Any]) -> Any:
        self._bytes += values.nbytes
        if self._bytes <= MOST_BYTES_IN_MEMORY:
            return values
        with no_space("the volume's lines", self._folder):
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            start = self._file.seek(0, 2)
            self._file.write(values.data)
            self._file.flush()
        return values.shape, values.dtype, start

    def _run(self, piece: Any, run: NDArray[np.intp]) -> NDArray[Any]:
        if not isinstance(piece, tuple):
            return piece[run[0] : run[-1] + 1]
        (_, *plane), dtype, start = piece
        values, file = np.empty((len(run), *plane), dtype), self._file
        assert file is not None
        file.seek(start + int(run[0]) * values[0].nbytes)
        file.readinto(values.data)  # type: ignore[attr-defined]
        return values
