"""The one planner: from a request and the measured facts to a plan."""

from dataclasses import replace
from typing import Any

from ghsn_cli.calibration.setup import Setup
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import DEFAULT_TOLERANCE, SLICE_KEYS, Request
from ghsn_cli.recon.plan import joining, strength, weights
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.scale import Scale
from ghsn_cli.recon.start import START_TOLERANCE, rough_weight, with_weights

ONE_SIDED_TOLERANCE = 2e-3  # the patches fill the missing side of k-space only slowly
SMALLEST_REFINED = 16  # pixels; a smaller image has too few patches to compare
ALIKE = 1.3  # slices whose detail differs less than this share one search for weights


def make_plan(request: Request, setup: Setup, facts: Facts, scale: Scale) -> Plan:
    """In the data's units. A value that the request gives is always kept."""
    method, refinement = request.regulariser, request.refinement
    given = Plan(
        method.name,
        **{name: getattr(request, name) for name in method.weights},
        refine=None if isinstance(refinement, str) else refinement,
        real=setup.real,
        phase="smooth" if request.phase == "smooth" and method.weights else "free",
        bounds=setup.bounds,
        joint_weight=request.joint_weight if method.weights and facts.series else None,
        tolerance=DEFAULT_TOLERANCE if request.tolerance is None else request.tolerance,
        request=request,
    )
    if not method.weights:
        return given
    draft = replace(
        scale.plan_in(given), noise_level=facts.noise, detail=facts.problem.mean_gradient
    )
    plan = _joined(draft, facts) or _refined(draft, facts) or _convex(draft, facts)
    kept = {key: getattr(given, key) for key in SLICE_KEYS if getattr(given, key) is not None}
    levels = {key: kept.get(key, value) for key, value in scale.levels_out(plan).items()}
    return replace(plan, bounds=given.bounds, **levels)


def _joined(draft: Plan, facts: Facts) -> Plan | None:
    """None unless frames are to be solved together."""
    request, series = draft.request, facts.series
    if series is None:
        return None
    trial = joining.JoiningTrial(facts, series, draft)
    if request.joining == "auto" and facts.lead is None:
        if not facts.lacks_centre and not trial.beats_frames_alone():
            if facts.series_hold_outs:  # it is undersampled
                note(
                    "frames-apart",
                    "Solving each frame alone, as joining them predicts held-out samples no "
                    f"better. ⟨joint={facts.axis}⟩ joins them.",
                )
            return None
        gaps, better = "some lack the centre of k-space", "that predicts held-out samples better"
        note(
            "frames-joined",
            f"Joining the frames along {facts.axis}, as {gaps if facts.lacks_centre else better}. "
            "⟨joint=off⟩ keeps them apart.",
        )
    plan = replace(draft, joint=facts.axis)
    if request.refinement == "auto":
        plan = replace(plan, refine=joining.joined_strength(series, trial.error) or None)
    if plan.refine and plan.has_only_patches:
        return replace(with_weights(plan, 0.0), joint_weight=0.0)
    if plan.joint_weight is None:
        plan = replace(plan, joint_weight=joining.JOINT_WEIGHT * trial.error * series.noise_edge)
    return with_weights(plan, joining.SPATIAL_SHARE * rough_weight(series, facts.noise))


def _refined(draft: Plan, facts: Facts) -> Plan | None:
    """It needs only a rough start, so no weight is searched. None if it has nothing to remove."""
    request, problem = draft.request, facts.problem
    is_small = min(problem.operator.matrix[-2:]) < SMALLEST_REFINED
    if request.refinement in ("off", "auto" if is_small else None) or not problem.mean_gradient:
        return None
    weight = rough_weight(problem, facts.complex_noise)
    plan = replace(with_weights(draft, weight), joint_weight=None)
    if _fills_one_side(draft, facts, weight):
        plan = replace(plan, phase="smooth")
    if request.missing_weights and request.tolerance is None:
        # With several coils, an iteration or two of GHS adds nothing, and is costly in a volume.
        if len(problem.samples) > 1 and len(problem.spacing) == 3 and plan.phase == "free":
            plan = with_weights(replace(draft, joint_weight=None), 0.0)
        is_smooth = plan.phase == "smooth"
        plan = replace(plan, tolerance=ONE_SIDED_TOLERANCE if is_smooth else START_TOLERANCE)
    if request.refinement != "auto":
        return plan
    if len(problem.samples) == 1:
        _warn_if_unvalidated(facts)
    error = strength.error_level(facts, plan)
    return replace(plan, refine=strength.strength_for(problem, error)) if error else None


def _convex(draft: Plan, facts: Facts) -> Plan:
    request, plan = draft.request, replace(draft, refine=None, joint_weight=None)
    if not facts.problem.mean_gradient:
        return with_weights(plan, 0.0)
    guess = weights.first_guess(facts)
    if _fills_one_side(plan, facts, guess):
        plan = replace(plan, phase="smooth")
    if not request.missing_weights:
        return plan
    if facts.lead and (borrowed := _like_lead(plan, facts.lead, facts)):
        return borrowed
    _warn_if_unvalidated(facts)
    if facts.validation is None:
        return with_weights(plan, guess)
    trials = weights.Trials(facts.validation, plan)
    weight = weights.search(trials, facts, guess)
    if _has_open_phase(plan) and not facts.is_one_sided and trials.prefers_smooth_phase():
        plan = replace(plan, phase="smooth")
    return with_weights(plan, weight)


def _like_lead(draft: Plan, lead: Plan, facts: Facts) -> Plan | None:
    """With the middle slice's weights, scaled, if this one's detail is alike against its noise."""
    detail, noise = lead.detail or 0, lead.noise_level or 0
    ours, theirs = facts.problem.mean_gradient * noise, detail * facts.noise
    if not detail or max(ours, theirs) > ALIKE * min(ours, theirs):
        return None
    factor = facts.noise / noise if noise else facts.problem.mean_gradient / detail
    scaled: Any = {name: factor * getattr(lead, name) for name in draft.request.missing_weights}
    return replace(draft, **scaled)


def _has_open_phase(draft: Plan) -> bool:
    return draft.request.phase == "auto" and not draft.real


def _fills_one_side(draft: Plan, facts: Facts, weight: float) -> bool:
    """Smooth phase is judged at a weight of its own, so the answer is the same for any given."""
    if facts.lead is not None:
        return facts.lead.phase == "smooth"
    if not (_has_open_phase(draft) and facts.is_one_sided):
        return False
    neutral = replace(draft, alpha_f=None, alpha_s=None)
    return facts.validation is None or weights.Trials(
        facts.validation, neutral
    ).allows_smooth_phase(weight)


def _warn_if_unvalidated(facts: Facts) -> None:
    if facts.validation is None:
        text = "Too few samples to test weights on, so they follow the noise level alone."
        warn("too-few-samples", text)
