"""What a product EPI scan adds to its lines: navigators, and the timing of its ramps."""

from dataclasses import replace

from ghsn_cli.assembly.epi.ramps import ReadoutLobe, with_ramps
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, unsupported
from ghsn_cli.formats.raw.twix.protocol import Protocol

TRAPEZOID, SINE = 2, 4


def with_epi(readouts: RawReadouts, navigators: Table, protocol: Protocol) -> RawReadouts:
    readouts = replace(readouts, navigators=navigators)
    mode = protocol.number("alRegridMode.0")
    if protocol.is_pulseq or mode < TRAPEZOID:
        return readouts
    if mode not in (TRAPEZOID, SINE):
        raise unsupported(f"an EPI scan with an unknown gradient shape (alRegridMode {mode:g})")
    lobe = ReadoutLobe(
        ramp_up=protocol.number("alRegridRampupTime.0"),
        flat_top=protocol.number("alRegridFlattopTime.0"),
        ramp_down=protocol.number("alRegridRampdownTime.0"),
        delay=protocol.number("alRegridDelaySamplesTime.0"),
        sampling=protocol.number("aflRegridADCDuration.0"),
        sine_ramps=mode == SINE,
    )
    return with_ramps(readouts, lobe, steady_receiver=True)
