"""Between the data's units and the solver's, in which an image's values are near 1.

Single precision then holds a scan in any units. All of `recon/` works in the solver's units, and
only this module converts.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images, Samples

STORED_DIGITS = 7


@dataclass(frozen=True, eq=False)
class Scale:
    unit: float  # the samples were divided by this
    map_scale: float = 1.0  # given maps were divided by this
    gain: NDArray[Any] | None = None  # (set, *space): what was taken out of the maps at each pixel

    @classmethod
    def of(cls, samples: Samples, matrix: tuple[int, ...]) -> "Scale":
        """The peak of k-space, which is about the image's sum, sets the unit."""
        return cls(float(np.abs(samples).max(initial=0)) / math.sqrt(math.prod(matrix)) or 1.0)

    def samples_in(self, samples: Samples, dtype: DTypeLike) -> Samples:
        scaled = np.empty(samples.shape, dtype)  # the factor alone may not fit in single precision
        return np.multiply(samples, 1 / self.unit, scaled, dtype=np.complex128)

    def level_in(self, level: float | None) -> float | None:
        return level and level / self.unit

    def level_out(self, level: Any) -> Any:
        """Of noise or a residual."""
        return level * self.unit

    def cost_out(self, cost: Any) -> Any:
        return cost * self.unit**2

    def image_out(self, image: Images) -> Images:
        image = image * (self.unit / self.map_scale)
        return image if self.gain is None else image * self.gain

    def plan_in(self, plan: Plan) -> Plan:
        factor = self.map_scale / self.unit
        bounds = plan.bounds and (plan.bounds[0] * factor, plan.bounds[1] * factor)
        levels = {key: value / unit for key, value, unit in self._levels(plan)}
        return replace(plan, bounds=bounds, **levels)

    def levels_out(self, plan: Plan) -> dict[str, Any]:
        """Its weights, strength and noise level, rounded as they are stored."""
        levels = self._levels(plan)
        return {key: float(f"{value * unit:.{STORED_DIGITS}g}") for key, value, unit in levels}

    def _levels(self, plan: Plan) -> list[tuple[str, Any, float]]:
        units = dict.fromkeys(("alpha_f", "alpha_s", "joint_weight"), self.unit * self.map_scale)
        units |= dict.fromkeys(("refine", "noise_level", "detail"), self.unit)
        values = vars(plan)
        return [(key, values[key], unit) for key, unit in units.items() if values[key] is not None]
