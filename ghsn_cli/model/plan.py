"""What is done to one slice. A plan can be applied again, to other samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.request import DEFAULT_METHOD, DEFAULT_TOLERANCE, SLICE_KEYS, Request


@dataclass(frozen=True)
class Plan:
    """Every choice, in the data's units or, inside the solver, in its `Scale`."""

    method: str = DEFAULT_METHOD
    alpha_f: float | None = None  # None if the method has no such term
    alpha_s: float | None = None
    refine: float | None = None  # the patches' strength; None for no refinement
    joint: str = "off"  # or the axis along which frames are solved together
    joint_weight: float | None = None
    real: bool = False
    phase: str = "free"
    bounds: Bounds | None = None
    tolerance: float = DEFAULT_TOLERANCE
    noise_level: float | None = None  # σ, as stated or measured
    detail: float | None = None  # the mean gradient magnitude, to compare slices by
    request: Request = field(default_factory=Request)  # for the options that leave no choice

    @property
    def has_only_patches(self) -> bool:
        """No weight is above 0, so a refined series needs no convex solve."""
        return not (self.alpha_f or self.alpha_s or self.joint_weight)

    def to_config(self) -> dict[str, Any]:
        """The keys that ask for this plan again."""
        config = {key: vars(self).get(key, given) for key, given in vars(self.request).items()}
        config["bounds"] = "{!r}:{!r}".format(*self.bounds) if self.bounds else "none"
        config["refine"] = self.refine or "off"
        if not (self.real or self.request.regulariser.weights):
            config["real"] = self.request.real  # False would ask for the coils' common phase
        return {key: value for key, value in config.items() if value is not None}


def config_of(plans: Sequence[Plan]) -> dict[str, Any]:
    """Of a scan's slices, with a list for a value that differs between them."""
    configs = [plan.to_config() for plan in plans]
    lists = {key: [each.get(key) for each in configs] for key in SLICE_KEYS}
    shared = max(configs, key=lambda each: (each["joint"] != "off", each["phase"] == "smooth"))
    return shared | {key: values for key, values in lists.items() if len(set(values)) > 1}
