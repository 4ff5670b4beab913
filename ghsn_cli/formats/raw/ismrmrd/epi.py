"""EPI's trajectory description, as siemens_to_ismrmrd writes it and Gadgetron reads it."""

from ghsn_cli.assembly.epi.ramps import ReadoutLobe, with_ramps
from ghsn_cli.assembly.raw.readouts import RawReadouts
from ghsn_cli.formats.raw.ismrmrd.header import Section


def is_epi(readouts: RawReadouts, encoding: Section) -> bool:
    """The converter's default stylesheet describes the echo train, yet calls it Cartesian."""
    is_described = encoding.text("trajectoryDescription/identifier").lower() == "conventionalepi"
    is_train = readouts.load_points is None and bool(readouts.image["reversed"].any())
    return encoding.text("trajectory").lower() == "epi" or (is_described and is_train)


def with_described_ramps(readouts: RawReadouts, encoding: Section) -> RawReadouts:
    if not is_epi(readouts, encoding):
        return readouts
    stated = {
        parameter.text("name"): parameter.number("value")
        for kind in ("Long", "Double")
        for parameter in encoding.sections(f"trajectoryDescription/userParameter{kind}")
    }
    up, flat, down = (stated.get(f"{name}Time", 0) for name in ("rampUp", "flatTop", "rampDown"))
    first = readouts.image[0]
    sampling = (stated.get("dwellTime") or float(first["dwell"])) * int(first["samples"])
    delay = stated.get("acqDelayTime") or max(0, up + flat + down - sampling) / 2
    lobe = ReadoutLobe(up, flat, down, delay, sampling)
    return with_ramps(readouts, lobe, steady_receiver=readouts.mirrored)
