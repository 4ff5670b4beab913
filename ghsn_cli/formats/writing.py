"""Write results, scans and masks in any format. A failed call leaves old outputs as they were."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ghsn_cli.formats.output_checks import check_files, check_targets, format_for
from ghsn_cli.formats.provenance import FILE_KEYS
from ghsn_cli.formats.registry import SEPARATORS, WRITERS
from ghsn_cli.model.arrays import NamedArray, fit_mask
from ghsn_cli.model.image import Image
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.system.staging import Writer, write_together
from ghsn_cli.system.streams import is_stream

if TYPE_CHECKING:
    from ghsn_cli.simulation.simulate import Simulation


def write_result(
    result: ResultRecord,
    targets: Sequence[str],
    format: str | None,
    patient_details: bool = False,
    maps_target: str | None = None,
    figures: Mapping[str, bytes] | None = None,
) -> None:
    """With the config that repeats it, where the format has room. Never over one of its inputs."""
    if not patient_details:
        result = replace(result, header=replace(result.header, patient={}))
    config = result.config
    outputs: list[tuple[str, Writer]] = []
    for target in map(str, targets):
        entry = format_for(target, format, "result")
        module = entry.module
        if "provenance" in entry.writes:
            outputs.append((target, partial(module.write_result, result=result, config=config)))
        else:
            image = Image(result.image, result.axes, result.white_level, result.header)
            write: Writer = partial(module.write_image, image=image)
            outputs.append((target, writer_for(target, write)))
    if maps_target is not None:
        write_maps = format_for(maps_target, format, "set of maps").module.write_maps
        outputs.append(
            (
                maps_target,
                lambda path: write_maps(path, result.maps, result.map_axes, result.header),
            )
        )
    inputs = [result.source.get(key) for key in FILE_KEYS]
    folders = check_files([target for target, _ in outputs], inputs, format)
    outputs += [(name, partial(_write_bytes, content=it)) for name, it in (figures or {}).items()]
    write_together(outputs, folders)


def write_simulation(
    simulation: "Simulation",
    targets: Sequence[str],
    format: str | None,
    config: Mapping[str, Any],
    white_level: float | None,
    mask_target: str | None = None,
    trajectory_target: str | None = None,
) -> None:
    outputs: list[tuple[str, Writer]] = []
    for target in map(str, targets):
        write = format_for(target, format, "scan").module.write_simulation
        outputs.append(
            (target, partial(write, simulation=simulation, config=config, white_level=white_level))
        )
    if mask_target is not None:
        write = format_for(mask_target, format, "mask").module.write_mask
        mask = fit_mask(simulation.mask, NamedArray(simulation.kspace, simulation.axes))
        outputs.append((str(mask_target), partial(write, mask=mask.values, axes=tuple(mask.sizes))))
    if trajectory_target is not None:
        write = format_for(trajectory_target, format, "trajectory").module.write_trajectory
        outputs.append((trajectory_target, partial(write, trajectory=simulation.trajectory)))
    write_together(outputs, check_files([target for target, _ in outputs], (), format))


def write_files(contents: Mapping[str, bytes | str]) -> None:
    """Tables and figures, by target. Text is UTF-8, in which a file's name keeps its bytes."""
    check_targets(list(contents))
    write_together(
        [(name, partial(_write_bytes, content=content)) for name, content in contents.items()]
    )


def write_text(target: str, text: str) -> None:
    write_files({target: text})


def _write_bytes(path: Path, content: bytes | str) -> None:
    path.write_bytes(
        content.encode(errors="surrogateescape") if isinstance(content, str) else content
    )


def _wants_folder(target: str) -> bool:
    """Even for a single image. But x.dcm is a folder only for as long as it has several."""
    if target.endswith(tuple(SEPARATORS)):
        return True
    if is_stream(target) or not Path(target).is_dir():
        return False
    named = any(entry.matches_name(target) for entry in WRITERS.values())
    return not (named and any(Path(target).iterdir()))


def writer_for(target: str, write: Writer) -> Writer:
    """One that first makes the folder, if `target` asks for one."""

    def write_folder(path: Path) -> None:
        path.mkdir()
        write(path)

    return write_folder if _wants_folder(target) else write
