"""The formulas on the method's page have the code's constants."""

import pytest
from support.cli import CHECKOUT

from ghsn_cli.recon import problem, refinement
from ghsn_cli.recon.plan import series as choice
from ghsn_cli.recon.plan import strength, validation, weights

FORMULAS = [
    rf"\rho={problem.RELAXATION}$",
    rf"\sqrt{{{refinement.PLANE.members}}}+",
    f"Over {refinement.Schedule.iterations} over-relaxed",
    rf"\max({weights.FIRST_GUESS}\sigma, {weights.ROUGH_FLOOR}G)",
    rf"\alpha_f = {weights.RATIO:g}\alpha_s",
    rf"\min({strength.BASE}+{strength.SLOPE}\nu, {strength.MOST})",
    f"G(1-{refinement.FULLNESS}f)",
    rf"e(1+\nu/{1 / strength.COMPLEX_SLOPE:g})",
    rf"\min(1, {choice.PATCH_SHARE}+{choice.PATCH_SLOPE}\nu)",
    f"y+{validation.ADDED_NOISE}n'",
    rf"/{weights.SHOT_OVERSHOOT:g}\alpha_0)^{{{weights.SHOT_TRUST}}}",
    rf"({weights.USUAL_STRENGTH}G/\alpha_{{cv}})",
    f"^{{{weights.BLUR_SHARE}}}",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_page_states_the_constant_in_use(formula):
    assert formula in " ".join((CHECKOUT / "docs/method.md").read_text(encoding="utf-8").split())
