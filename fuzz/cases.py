"""A reader's mutated inputs. Each follows from the seed and its number, so it can be made again."""

import random
from dataclasses import is_dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mutations import mutate
from support.tiny_files import KSPACE, TINY_FILES, Tiny, read_as
from support.tiny_sequence import SEQUENCE

from ghsn_cli.commands.options import _read_config
from ghsn_cli.commands.reconstruct import OPTIONS
from ghsn_cli.formats.raw.pulseq.outline import read_outline, signature_of
from ghsn_cli.formats.registry import FORMATS
from ghsn_cli.study.study_file import read_study

CONFIG = """\
input: [a.h5, "b\\\\c.h5"]  # two scans
output-dir: ~/out/
alpha_f: &weight 1e-3
alpha_s: *weight
iterations: 20
bounds: 0:inf
real: yes
matrix: [8, 8]
"""
STUDY = """\
images: [image.npy]
masks:
  - {sampling: lines, density: 50%}
noise: [0, 5]
methods:
  - tv2
  - {method: ghs-1, alpha_f: 1, alpha_s: 0.5}
"""
YAML_FILES = [
    Tiny("a.yaml", lambda path: path.write_text(CONFIG), ("config",)),
    Tiny("wide.yaml", lambda path: path.write_text(CONFIG, "utf-16"), ("config",)),
    Tiny("study.yaml", lambda path: path.write_text(STUDY), ("study",)),
]
READERS = {entry.module_name: TINY_FILES[entry.name] for entry in FORMATS if entry.reads} | {
    "yaml": YAML_FILES,
    "pulseq": [Tiny("a.seq", lambda path: path.write_text(SEQUENCE), ("sequence",))],
}


class Case(NamedTuple):
    path: Path
    role: str
    scan: Path  # a sound one, for maps and trajectories to go with

    def read(self) -> None:
        if self.role == "config":
            _read_config(str(self.path), OPTIONS)
        elif self.role == "sequence":  # the rest is read by pypulseq
            signature_of(self.path), read_outline(self.path)
        elif self.role == "study":
            read_study(str(self.path))
        else:  # readers silence NumPy's warnings, so an overflow has to be looked for
            _require_finite(read_as(self.role, self.path, self.scan), self.role)


def _require_finite(value: object, name: str) -> None:
    if is_dataclass(value):
        for field, inner in vars(value).items():
            _require_finite(inner, field)
    elif isinstance(value, tuple | list):
        for inner in value:
            _require_finite(inner, name)
    elif isinstance(value, float | np.ndarray) and not np.isfinite(value).all():
        raise FloatingPointError(f"{name} is not finite")


class Cases:
    def __init__(self, reader: str, seed: int, folder: Path) -> None:
        self._seed, self._folder, self._scan = f"{reader} {seed}", folder, folder / "sound.npy"
        np.save(self._scan, KSPACE)
        np.save(folder / "image.npy", KSPACE[0])
        self._originals = []
        for tiny in READERS[reader]:
            path = folder / tiny.name
            tiny.write(path)
            for role in tiny.roles:  # proves it sound, and imports what the children will need
                Case(path, role, self._scan).read()
            files = [path, path.with_suffix(".hdr")] if path.suffix == ".cfl" else [path]
            self._originals.append((tiny, {file.name: file.read_bytes() for file in files}))

    def write(self, number: int, folder: Path | None = None) -> Case:
        folder = folder or self._folder
        folder.mkdir(parents=True, exist_ok=True)
        chance = random.Random(f"{self._seed} {number}")
        tiny, files = chance.choice(self._originals)
        mutated = chance.choice(list(files))
        for name, content in files.items():
            (folder / name).unlink(missing_ok=True)  # overwriting makes some file systems flush
            (folder / name).write_bytes(mutate(content, chance) if name == mutated else content)
        return Case(folder / tiny.name, chance.choice(tiny.roles), self._scan)
