"""The line that ends a run: what was done, and the flags that repeat it."""

import logging
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ghsn_cli.commands.solver_options import SETTINGS
from ghsn_cli.core.methods import METHODS
from ghsn_cli.model.settings import Settings

if TYPE_CHECKING:
    from ghsn_cli.model.result import Result


logger = logging.getLogger("ghsn")


def tell_outcome(result: "Result", targets: list[str]) -> None:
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
        logger.info("%s: needs no iterations. %s", summary, written)
    elif is_patches_alone:
        logger.info("Low rank, %s. %s", summary, written)
    elif result.converged:
        logger.info("%s: converged in %s. %s", summary, count, written)
    elif result.settings.tolerance == 0:
        logger.info("%s: ran %s, with no test of convergence. %s", summary, count, written)
    else:
        logger.warning("%s: %s %s", summary, result.stopped_short, written)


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
