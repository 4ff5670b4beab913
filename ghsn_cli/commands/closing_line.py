"""The line that ends a run: what was done, in brief. The result keeps the rest."""

from typing import TYPE_CHECKING

from ghsn_cli.core.methods import METHODS
from ghsn_cli.diagnostics import note

if TYPE_CHECKING:
    from ghsn_cli.model.result import ResultRecord


def tell_outcome(result: "ResultRecord", targets: list[str]) -> None:
    from ghsn_cli.system.staging import target_name

    plan, weights = result.plan, METHODS[result.method].weights
    joined = f", joined along {plan.joint}" * (plan.joint != "off")
    if strengths := [each.refine for each in result.plans if each.refine]:
        ends = dict.fromkeys(f"{end(strengths):.4g}" for end in (min, max))
        done = f"Refined at strength {' to '.join(ends)}{joined}"
    elif weights:
        ended = "converged in" if result.converged else "ran"
        values = "".join(f", {name} {getattr(plan, name):.4g}" for name in weights)
        count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
        done = f"{plan.method}{values}{joined}: {ended} {count}"
    else:
        done = f"{plan.method}: no iterations"
    note("done", f"{done}. Wrote {', '.join(map(target_name, targets))}.")
