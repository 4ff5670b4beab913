"""MRI reconstruction with Generalized Hessian-Schatten Norm regularisation.

The names in `__all__` are the whole public API. Each is imported on first use, so that the
command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ghsn_cli.errors import InputError
from ghsn_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from ghsn_cli.api import evaluate, read_image, read_scan, reconstruct, restore, simulate
    from ghsn_cli.api.result import Result
    from ghsn_cli.model.loaded import ScanArrays
    from ghsn_cli.report.scores import Scores
    from ghsn_cli.simulation.blur import BlurredImage
    from ghsn_cli.simulation.simulate import Simulation

__all__ = [
    "BlurredImage",
    "InputError",
    "Result",
    "ScanArrays",
    "Scores",
    "Simulation",
    "evaluate",
    "read_image",
    "read_scan",
    "reconstruct",
    "restore",
    "simulate",
]

_CLASS_MODULES = {
    "BlurredImage": "simulation.blur",
    "Result": "api.result",
    "ScanArrays": "model.loaded",
    "Scores": "report.scores",
    "Simulation": "simulation.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_CLASS_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
