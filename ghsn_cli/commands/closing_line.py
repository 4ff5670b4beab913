"""The line that ends a run: what was done, and the flags that repeat it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ghsn_cli.commands.solver_options import SETTINGS
from ghsn_cli.core.methods import METHODS
from ghsn_cli.diagnostics import note
from ghsn_cli.model.parsing import Settings

if TYPE_CHECKING:
    from ghsn_cli.model.result import ResultRecord


def tell_outcome(result: "ResultRecord", targets: list[str]) -> None:
    from ghsn_cli.system.staging import target_name

    weights = [f"{name} {getattr(result, name):.4g}" for name in METHODS[result.method].weights]
    refined = [] if result.refine is None else [f"refined at {result.refine:.4g}"]
    settings = result.settings
    joined = [] if settings.joint == "off" else [f"joined along {settings.joint}"]
    is_patches_alone = joined and refined and settings.has_only_patches
    summary = ", ".join(
        [*([] if is_patches_alone else [result.method, *weights]), *joined, *refined]
    )
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    count += " before refinement" * bool(refined)
    written = "Wrote " + ", ".join(map(target_name, targets)) + "."
    if weights:
        written += f" To repeat: {' '.join(_flags(result.settings))}"
    if not weights:
        note("done", f"{summary}: needs no iterations. {written}")
    elif is_patches_alone:
        note("done", f"Low rank, {summary}. {written}")
    elif result.converged:
        note("done", f"{summary}: converged in {count}. {written}")
    elif result.settings.tolerance == 0:
        note("done", f"{summary}: ran {count}, with no test of convergence. {written}")
    else:
        note("done", f"{summary}: stopped after {count}. {written}")


def _flags(settings: Settings) -> Iterator[str]:
    """Every choice that was made, and every other setting that is not at its default."""
    usual = Settings(real=False, bounds=(0.0, math.inf) if settings.real else "none").to_config()
    chosen = settings.to_config()
    for option in SETTINGS:
        value = chosen.get(option.key)
        if option.key != "method" and value in (None, usual.get(option.key)):
            continue
        if not option.metavar:
            yield option.flag if value else f"--{option.opposite}"
        else:
            text = f"{value:.7g}" if isinstance(value, float) else str(value)
            yield option.flag + ("=" if text.startswith("-") else " ") + text
