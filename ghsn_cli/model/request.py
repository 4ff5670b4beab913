"""What the user asked of a reconstruction. Nothing heavy is imported, so `--help` stays quick."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from ghsn_cli.core.methods import METHODS, Method
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError, unknown_name
from ghsn_cli.model.parsing import SETTING_PARSERS, Bounds

DEFAULT_METHOD, DEFAULT_TOLERANCE = "ghs-1", 3e-4
COST_KEYS = ("method", "alpha_f", "alpha_s", "joint_weight", "beta")
# For a whole scan, each may be a tuple with a value for every slice.
SLICE_KEYS = ("alpha_f", "alpha_s", "joint_weight", "refine", "tolerance")


@dataclass(frozen=True)
class Request:
    """Checked, and never rewritten. None means "not given"."""

    method: str | None = None
    alpha_f: float | None = None
    alpha_s: float | None = None
    iterations: int = 500
    tolerance: float | None = None
    beta: float | None = None
    stencil: str = "centred"
    real: bool | None = None
    phase: str = "auto"
    bounds: Bounds | Literal["none"] | None = None
    precision: str = "single"
    delay_correction: bool = True
    plane_by_plane: bool = False
    virtual_coils: int | Literal["auto", "all"] = "auto"
    map_sets: int | Literal["auto"] = "auto"
    refine: float | Literal["auto", "off"] | None = None
    joint: str | None = None
    joint_weight: float | None = None

    @classmethod
    def from_config(cls, values: Mapping[str, Any]) -> "Request":
        """From values as people type them."""
        for key in values:
            if key not in SETTING_PARSERS:
                raise unknown_name("setting", key, SETTING_PARSERS)
        given = {key: value for key, value in values.items() if value is not None}
        return cls(**{key: SETTING_PARSERS[key](key, value) for key, value in given.items()})

    @property
    def regulariser(self) -> Method:
        return METHODS[self.method or DEFAULT_METHOD]

    @property
    def refinement(self) -> float | str:
        """A strength, "auto" or "off"."""
        return self._for_best_image(self.refine)

    @property
    def joining(self) -> str:
        """An axis, "auto" or "off"."""
        return self._for_best_image(self.joint)

    def _for_best_image(self, given: Any) -> Any:
        """Unasked, ghsn does all that helps. A named cost gets exactly its minimiser."""
        names_cost = any(getattr(self, key) is not None for key in COST_KEYS)
        return (given or ("off" if names_cost else "auto")) if self.regulariser.weights else "off"

    @property
    def missing_weights(self) -> list[str]:
        return [name for name in self.regulariser.weights if getattr(self, name) is None]

    def for_slice(self, number: int, count: int) -> "Request":
        lists = {key: each for key in SLICE_KEYS if isinstance(each := getattr(self, key), tuple)}
        for key, values in lists.items():
            if len(values) != count:
                slices = f"{count} slice{'s' * (count > 1)}"
                raise InputError(f"⟨{key}⟩ lists {len(values)} values, for {slices}.")
        return replace(self, **{key: values[number] for key, values in lists.items()})

    def check(self, known_real: bool) -> None:
        """Refuse options that contradict each other or the scan."""
        real = known_real if self.real is None else self.real
        if isinstance(self.bounds, tuple) and not real:
            raise InputError("bounds need a real image. Add ⟨real=True⟩, or leave ⟨bounds⟩ out.")
        if self.phase == "smooth" and real:
            raise InputError("a real image has no phase. Add ⟨real=False⟩, or leave ⟨phase⟩ out.")
        if self.joint_weight is not None and self.joint in (None, "off"):
            raise InputError("⟨joint_weight⟩ needs an axis. Add ⟨joint=time⟩, or ⟨joint=echo⟩.")
        if self.phase == "smooth" and self.joint in ("time", "echo"):
            raise InputError("⟨phase=smooth⟩ takes each frame alone. Leave out it or ⟨joint⟩.")

    def tell_ignored(self) -> None:
        """Name what the method has no use for."""
        method = self.regulariser
        for name in ("alpha_f", "alpha_s"):
            if name not in method.weights and getattr(self, name) is not None:
                note("option-ignored", f"{method.name} has no {name}, so it is ignored.")
        for name in () if method.weights else ("refine", "joint"):
            if getattr(self, name) not in (None, "off"):
                note("option-ignored", f"{method.name} has no prior, so ⟨{name}⟩ is ignored.")
        if isinstance(self.bounds, tuple) and not method.takes_bounds:
            warn("bounds-ignored", f"{method.name} takes no bounds, so they are ignored.")
