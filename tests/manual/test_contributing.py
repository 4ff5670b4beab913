"""The page for contributors."""

import pkgutil
import re

from support.cli import CHECKOUT

TEXT = (CHECKOUT / "CONTRIBUTING.md").read_text(encoding="utf-8")


def test_the_functions_and_classes_that_it_names_exist():
    names = re.findall(r"`((?:formats|assembly|recon|calibration|core)\.[\w.]+)`", TEXT)
    assert names
    for name in names:
        assert callable(pkgutil.resolve_name(f"ghsn_cli.{name}"))


def test_the_source_files_that_it_names_exist():
    folders = (CHECKOUT / name for name in ("ghsn_cli", "tests"))
    paths = [path.as_posix() for folder in folders for path in folder.rglob("*.*")]
    names = re.findall(r"`([\w/]+\.(?:py|h))`", TEXT)
    assert names
    assert [name for name in names if not any(path.endswith(f"/{name}") for path in paths)] == []
