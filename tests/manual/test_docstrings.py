"""The public API's docstrings describe its signatures and its objects."""

import dataclasses
import inspect
import re

import pytest

import ghsn_cli
from ghsn_cli.model.parsing import KSPACE_KEYS, SETTING_PARSERS

PUBLIC = {name: getattr(ghsn_cli, name) for name in ghsn_cli.__all__}
FUNCTIONS = [*filter(inspect.isfunction, PUBLIC.values()), ghsn_cli.Result.save]
CLASSES = [name for name in PUBLIC if name[0].isupper() and name != "InputError"]
# The attributes that only the package itself reads.
INTERNAL = {
    "BlurredImage": {"source", "named_psf"},
    "Result": {
        "settings",
        "white_level",
        "header",
        "pictures",
        "source",
        "diagnostics",
        "plan",
        "plans",
        "stacked_maps",
    },
    "ScanArrays": {"_scan"},
    "Scores": set(),
    "Simulation": set(),
}


def entries(documented, section):
    """The text of each name in a section of a Google-style docstring."""
    body = inspect.getdoc(documented).partition(f"\n{section}:\n")[2].partition("\n\n")[0]
    return dict(re.findall(r"^    \**(\w+): (.+(?:\n {8}.+)*)", body, re.MULTILINE))


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_argument_is_documented_in_order(function):
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    assert list(entries(function, "Args")) == names


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_documented(name):
    kind = PUBLIC[name]
    fields = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    properties = [key for key, value in inspect.getmembers(kind) if isinstance(value, property)]
    assert set(entries(kind, "Attributes")) == {*fields, *properties} - INTERNAL[name]


def test_restore_names_the_solvers_keywords():
    named = re.findall(r"`(\w+)`", entries(ghsn_cli.restore, "Args")["settings"])
    assert set(named) - {"reconstruct"} == set(SETTING_PARSERS) - set(KSPACE_KEYS)
