"""Small Pulseq sequences, and twix files of what they would acquire, by a direct Fourier sum."""

import numpy as np
import pypulseq as pp
from support.twix_files import block, measurement, write_twix

FOV = 0.2  # metres
SYSTEM = pp.Opts(max_grad=1e9, max_slew=1e14)
RAMP, DWELL = 4e-5, 2e-5


class Sequence:
    """Keeps track of k, so that a test only says where to sample, in cells of 1 / FOV."""

    def __init__(self, fov=(FOV, FOV, 0.005), axes="xyz"):
        self.sequence, self.axes, self.k = pp.Sequence(SYSTEM), axes, np.zeros(3)
        if fov:
            self.sequence.set_definition("FOV", [fov[axes.index(axis)] for axis in "xyz"])

    def excite(self, offset=0.0, angle=0.5, phase=0.0):
        """A slice at this offset in metres."""
        select = self._trapezoid(2, amplitude=1e5, flat_time=2e-4)
        pulse = pp.make_block_pulse(
            angle,
            RAMP,
            2e-4,
            freq_offset=1e5 * offset,
            phase_offset=phase,
            system=SYSTEM,
            use="excitation",
        )
        self.sequence.add_block(pulse, select)
        self.k = np.array([0, 0, select.area / 2 * FOV])

    def refocus(self, angle=np.pi):
        pulse = pp.make_block_pulse(angle, duration=2e-4, system=SYSTEM, use="refocusing")
        self.sequence.add_block(pulse)
        self.k = -self.k

    def move(self, to):
        to = np.pad(np.asarray(to, float), (0, 3 - len(to)))
        self.sequence.add_block(pp.make_delay(2e-4), *self._gradients(to - self.k, 1.2e-4))
        self.k = to

    def line(self, start, step, samples, ramps=False, phase=0.0, **labels):
        """From `start`, a `step` a sample. With `ramps`, two more samples lie on each ramp."""
        step = np.pad(np.asarray(step, float), (0, 3 - len(step)))
        self.move(np.pad(start, (0, 3 - len(start))) - step * (0.5 + RAMP / DWELL / 2))
        travel = step * (samples + RAMP / DWELL)
        adc = pp.make_adc(
            samples + 4 * ramps, dwell=DWELL, delay=RAMP * (not ramps), phase_offset=phase
        )
        settings = [pp.make_label(name, "SET", value) for name, value in labels.items()]
        self.sequence.add_block(adc, *self._gradients(travel, samples * DWELL), *settings)
        self.k = self.k + travel

    def row(self, y, z=0, size=16, way=1, offset=0.0, **options):
        first = offset + (-size // 2 if way > 0 else size // 2 - 1)
        self.line((first, y, z), (way,), size, **options)

    def path(self, points):
        """One ADC event along (point, 2) cells, which are 10 µs apart."""
        self.move(points[0])
        waves = np.pad(np.diff(points, axis=0) / FOV / 1e-5, ((2, 2), (0, 0))).T
        gradients = [
            pp.make_arbitrary_grad(axis, wave, first=0, last=0, system=SYSTEM)
            for axis, wave in zip(self.axes, waves, strict=False)
        ]
        self.sequence.add_block(pp.make_adc(len(points), dwell=1e-5, delay=1.5e-5), *gradients)

    def listen(self, samples=64, **labels):
        settings = [pp.make_label(name, "SET", value) for name, value in labels.items()]
        self.sequence.add_block(pp.make_adc(samples, dwell=DWELL), *settings)

    def scan(self, folder, image, gain=None, order=None):
        """The twix file of an image over the field of view, times `gain(readout)`.

        `order` lists the ADC events that are stored, by default each once.
        """
        self.sequence.write(str(folder / "scan.seq"), check_timing=False)
        k = self.sequence.calculate_kspace()[0][["xyz".index(axis) for axis in self.axes]]
        pixels = np.indices(image.shape).reshape(image.ndim, -1).T - np.array(image.shape) // 2
        phases = (pixels / image.shape) @ (FOV * k[: image.ndim][::-1])
        samples = image.ravel() @ np.exp(-2j * np.pi * phases) / np.sqrt(image.size)
        adcs = (self.sequence.get_block(at).adc for at in self.sequence.block_events)
        ends = np.cumsum([adc.num_samples for adc in adcs if adc])
        events = np.split(samples, ends[:-1])
        readouts = [
            block(values[None] * (gain(at) if gain else 1))
            for at, values in enumerate([events[at] for at in order] if order else events)
        ]
        protocol = {"tSequenceFileName": '"%CustomerSeq%\\pulseq"'}
        return write_twix(folder / "scan.dat", measurement(protocol, readouts))

    def _gradients(self, cells, flat_time):
        return [
            self._trapezoid(axis, amplitude=far / FOV / (flat_time + RAMP), flat_time=flat_time)
            for axis, far in enumerate(cells)
            if abs(far) > 1e-9
        ]

    def _trapezoid(self, axis, **shape):
        return pp.make_trapezoid(self.axes[axis], rise_time=RAMP, system=SYSTEM, **shape)
