"""The result of a reconstruction."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.diagnostics import Diagnostic, Severity
from ghsn_cli.model.header import Header
from ghsn_cli.model.parsing import KSPACE_KEYS
from ghsn_cli.model.plan import Plan, config_of


def no_maps() -> tuple[None, tuple[str, ...]]:
    return None, ()


@dataclass(frozen=True)
class ResultRecord:
    """`api.result.Result` documents the fields that are public."""

    image: NDArray[Any]  # in a batch, a large one is a `FrameStore`, to be read in pieces
    axes: tuple[str, ...]
    plans: tuple[Plan, ...]  # one a slice
    iterations: int
    converged: bool
    history: dict[str, NDArray[Any]]
    white_level: float | None = None
    header: Header = field(default_factory=Header)
    # The maps and their axes, made on first use: a large volume's take gigabytes.
    stacked_maps: Callable[[], tuple[Any, tuple[str, ...]]] = field(default=no_maps, repr=False)
    warnings: tuple[str, ...] = ()
    residual_to_noise: float | None = None
    pictures: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)  # for a report
    source: Mapping[str, Any] = field(default_factory=dict)  # the config keys of the input
    diagnostics: tuple[Diagnostic, ...] = field(default=(), repr=False)

    @property
    def plan(self) -> Plan:
        """The middle slice's."""
        return self.plans[len(self.plans) // 2]

    settings = plan  # its name in release 0.2.0

    @property
    def maps(self) -> NDArray[Any] | None:
        return self.stacked_maps()[0]

    @property
    def map_axes(self) -> tuple[str, ...]:
        return self.stacked_maps()[1]

    @property
    def method(self) -> str:
        return self.plan.method

    @property
    def alpha_f(self) -> float | None:
        return self.plan.alpha_f

    @property
    def alpha_s(self) -> float | None:
        return self.plan.alpha_s

    @property
    def refine(self) -> float | None:
        return self.plan.refine

    @property
    def config(self) -> dict[str, Any]:
        unused = KSPACE_KEYS if "noise_model" in self.source else ()
        config = {**self.source, **config_of(self.plans)}
        return {key: value for key, value in config.items() if key not in unused}

    def worded(self, spell: Callable[[str], str]) -> "ResultRecord":
        """With the text of its warnings, whose options are spelt as flags or as keywords."""
        serious = (each for each in self.diagnostics if each.severity is Severity.WARNING)
        return replace(self, warnings=tuple(spell(each.text) for each in serious))
