"""Notes and warnings are records, whatever the caller's logging, and mention real options."""

import ast
import inspect
import logging
import re
from importlib import import_module

import numpy as np
import pytest
from support.cli import CHECKOUT, run_ghsn
from support.phantoms import centred_fft, coil_maps, phantom

import ghsn_cli
from ghsn_cli import InputError, reconstruct
from ghsn_cli.commands.main import COMMANDS
from ghsn_cli.core import kernels

SOUND = centred_fft(coil_maps((48, 48), 6) * phantom((48, 48)))
SPIKED = SOUND.copy()
SPIKED[:, 5, 9] += 600 * np.exp(2j * np.arange(6) ** 2)


def texts_below_the_interfaces():
    for path in (CHECKOUT / "ghsn_cli").rglob("*.py"):
        if path.parent.name not in ("commands", "api"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            for node in set(ast.walk(tree)) - docstrings:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield node.value


def test_messages_hold_no_flags_and_mention_only_real_options():
    modules = [import_module(f"ghsn_cli.commands.{name}") for name in COMMANDS]
    keys = {option.key for module in modules for option in module.OPTIONS}
    text = "\n".join(texts_below_the_interfaces())
    flags = set(re.findall(r"(?<![\w-])--([a-z-]+)", text))
    assert not {flag.replace("-", "_") for flag in flags} & keys
    assert keys >= set(re.findall(r"⟨([a-z_]+)[=⟩]", text)) > {"axes", "joint"}


@pytest.mark.parametrize("level", [logging.DEBUG, logging.ERROR])
def test_warnings_do_not_depend_on_the_logging_level(level, caplog):
    caplog.set_level(level)
    result = reconstruct(np.stack([SOUND, SPIKED]), axes="slice,coil,y,x", map_sets=1)
    assert len(result.warnings) == 1
    (found,) = (each for each in result.diagnostics if each.severity == logging.WARNING)
    assert (found.code, found.option, found.frames) == ("residual-large", "mask", ({"slice": 1},))
    with pytest.raises(InputError, match="strict=True"):
        reconstruct(SPIKED, axes="coil,y,x", strict=True)


def test_a_python_error_names_keywords_that_work():
    series = {"kspace": np.stack([SOUND[0]] * 3), "axes": "time,y,x", "joint_weight": 1}
    with pytest.raises(InputError, match='Add joint="time", or joint="echo"') as raised:
        reconstruct(**series)
    assert set(re.findall(r"(\w+)=", str(raised.value))) <= set(
        inspect.signature(ghsn_cli.reconstruct).parameters
    )
    assert reconstruct(**series, joint="time").config["joint_weight"] == 1


def test_a_run_without_the_vector_kernels_says_so_once(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "vectors", None)
    monkeypatch.setattr(kernels, "_limit", "avx512")
    np.save(tmp_path / "k.npy", [SOUND[0]] * 2)
    said = run_ghsn("reconstruct", "k.npy", "--axes", "slice,y,x", "--jobs", 1, cwd=tmp_path).stderr
    assert said.count("slow without") == 1


def test_the_closing_line_is_short(tmp_path):
    np.save(tmp_path / "k.npy", SOUND)
    for options in ([], ["--method", "ghs-1"]):
        said = run_ghsn("reconstruct", "k.npy", "--axes", "coil,y,x", *options, cwd=tmp_path).stderr
        assert len(line := said.splitlines()[-1]) < 100 and line.count("alpha_f") <= 1
