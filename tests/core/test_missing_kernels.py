"""An installation that lacks an extension says so."""

import os
import subprocess
import sys

import pytest

from ghsn_cli.core import kernels

pytestmark = pytest.mark.skipif(kernels.vectors is None, reason="needs both extensions")

# None in sys.modules makes an import fail, as if the extension had not been built.
SCRIPT = """
import sys
sys.modules.update({f"ghsn_cli.core.{name}": None for name in sys.argv[1:]})
from ghsn_cli.commands.main import main
from ghsn_cli.core.kernels import missing_kernels
main(["--version"])
print(missing_kernels())
"""


def version_and_advice(*absent, choice=""):
    command = [sys.executable, "-c", SCRIPT, *absent]
    environment = os.environ | {"GHSN_KERNELS": choice}
    return subprocess.check_output(command, env=environment, text=True).splitlines()


def test_a_whole_installation_misses_nothing():
    version, advice = version_and_advice()
    assert "compiled kernels" in version
    assert "without" not in version
    assert advice == "None"


@pytest.mark.parametrize(
    ("absent", "described", "named"),
    [
        ("_vectors", "without the vector kernels", "vector kernels"),
        ("_kernels", "NumPy kernels", "compiled kernels"),
    ],
)
def test_a_missing_extension_is_named_with_its_remedy(absent, described, named):
    version, advice = version_and_advice(absent)
    assert described in version
    assert named in advice
    assert "reinstall" in advice


def test_numpy_by_choice_needs_no_remedy():
    version, advice = version_and_advice("_vectors", choice="numpy")
    assert "NumPy kernels" in version
    assert advice == "None"
