"""`diagnose`: weighs every alternative, and reports the probable ones."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgof.diagnosis import advice
from bayesgof.diagnosis.result import Diagnosis, Evidence, Finding
from bayesgof.faults.evidence import shifts as means
from bayesgof.faults.evidence.alternatives import Alternative, log_sum
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.counts import count_alternatives, positive_counts
from bayesgof.faults.shape import shape_alternatives
from bayesgof.faults.spread import spread_alternatives
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10, Settings
from bayesgof.mixture.factor import BayesFactor, compute
from bayesgof.mixture.model import column_count
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.parallel import serial_blas
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import MIN_ROWS, positive, whole
from uresiduals.models.relevance import by_relevance
from uresiduals.models.residual_set import Residuals

# Prior weights, rescaled over the kinds that apply to a model.
KIND_WEIGHTS = {"mean": 0.21, "interaction": 0.31, "spread": 0.12, "shape": 0.33, "other": 0.03}
MAX_ROWS = 2_000
MAX_MIXTURE_COLUMNS = 41
_PARTICLE_ROWS = 60_000
_WORTH_LISTING, _MOST_FINDINGS = 0.05, 4
_CURE_MARGIN = 3.0  # in log likelihood, since an alternative has paid for its prior


def row_limit(max_rows: int | None, n: int) -> int:
    return n if max_rows is None else whole(max_rows, "max_rows", MIN_ROWS)


def subsample_note(what: str, used: int, n: int) -> list[str]:
    if used == n:
        return []
    return [f"{what} used a random {used:,} of the {n:,} rows; max_rows (--max-rows) changes that."]


def _left_out(what: str, kept: list[str], residuals: Residuals) -> list[str]:
    dropped = [predictor.name for predictor in residuals.encoded if predictor.name not in kept]
    if not dropped:
        return []
    listed = ", ".join(dropped[:6]) + (f" and {len(dropped) - 6} more" if len(dropped) > 6 else "")
    rule = "first" if residuals.fitted_predictor is None else "most related to the fitted value"
    return [
        f"{what} the {len(kept)} of {len(residuals.encoded)} predictors that are {rule}, and left "
        f"out {listed}."
    ]


def _mixture(
    residuals: Residuals,
    rows: int,
    tolerance: float,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[BayesFactor, Residuals, list[str]]:
    predictors = residuals.encoded
    if 1 + sum(map(column_count, predictors)) > MAX_MIXTURE_COLUMNS:
        ranked = by_relevance(residuals)
        widths = 1 + np.cumsum([column_count(predictor) for predictor in ranked])
        predictors = ranked[: int((widths <= MAX_MIXTURE_COLUMNS).sum())]
    names, sample = [p.name for p in predictors], residuals.subsample(rows, seed, refit=False)
    settings = Settings(
        tolerance=tolerance, particle_rows=int(_PARTICLE_ROWS * (0.1 / tolerance) ** 2)
    )
    result = compute(
        sample, [p for p in sample.encoded if p.name in names], settings, seed, n_jobs, progress
    )
    notes = subsample_note("The mixture", len(sample), len(residuals))
    notes += _left_out("The mixture used", names, residuals)
    return result, sample, notes + ([] if result.converged else [f"Mixture: {result.notes[-1]}"])


def named_alternatives(
    residuals: Residuals,
) -> tuple[dict[str, means.Shifts], list[Alternative], list[str]]:
    """The shifts that were tried, by pattern, and every alternative with its evidence."""
    baseline = Baseline(residuals)
    shifts, names = {"": means.Shifts(baseline)}, means.interacting(baseline)
    if (positive := positive_counts(residuals)) is not None:
        shifts["positive counts"] = means.Shifts(Baseline(positive))
    alternatives = [
        *(
            each._replace(pattern=pattern)
            for pattern, part in shifts.items()
            for each in means.mean_alternatives(part) + means.interaction_alternatives(part, names)
        ),
        *spread_alternatives(baseline),
        *shape_alternatives(baseline),
        *count_alternatives(residuals.null_model),
    ]
    notes = _left_out("Interactions were tried among", names, residuals)
    return shifts, [each for each in alternatives if np.isfinite(each.log_ratio)], notes


def weigh(alternatives: list[Alternative]) -> tuple[float, list[tuple[Evidence, Alternative]]]:
    """log10 BF, and for each kind and place its evidence and its strongest alternative."""
    totals: dict[str, float] = defaultdict(float)
    places: dict[tuple[str, tuple[str, ...]], list[Alternative]] = defaultdict(list)
    for each in alternatives:
        totals[each.kind] += each.weight
        places[each.kind, each.predictors].append(each)
    in_play = sum(KIND_WEIGHTS[kind] for kind in totals)

    def prior(each: Alternative) -> float:
        return KIND_WEIGHTS[each.kind] / in_play * each.weight / totals[each.kind]

    def log_mass(group: list[Alternative]) -> float:
        return log_sum([np.log(prior(each)) + each.log_ratio for each in group])

    log_total, ranked = log_mass(alternatives), []
    for (kind, names), group in sorted(places.items(), key=lambda item: -log_mass(item[1])):
        mass, weight = log_mass(group), sum(map(prior, group))
        probability = float(np.exp(mass - np.logaddexp(0, log_total)))
        evidence = Evidence(kind, names, float(np.log(weight) - mass) / LN10, weight, probability)
        pattern = max(
            dict.fromkeys(each.pattern for each in group),
            key=lambda name: log_mass([each for each in group if each.pattern == name]),
        )
        best = max(
            (each for each in group if each.pattern == pattern), key=lambda each: each.log_ratio
        )
        ranked.append((evidence, best))
    return -log_total / LN10, ranked


def _findings(
    shifts: dict[str, means.Shifts], ranked: list[tuple[Evidence, Alternative]]
) -> tuple[Finding, ...]:
    count = max(1, sum(evidence.probability >= _WORTH_LISTING for evidence, _ in ranked))
    # A wrong family bends the mean, the spread and the shape at once. If another one gains more
    # than the best alternative does, that is the remedy, whichever symptom was strongest.
    top, cure = ranked[0][1], None
    if top.kind != "shape":  # whose own advice already tries the other families
        cure = advice.other_family(shifts[""].baseline.residuals, top.log_ratio + _CURE_MARGIN)
    # The mixture names no remedy, so the strongest named fault follows it if that alone is damning.
    if count == 1 and top.kind == "other" and len(ranked) > 1 and cure is None:
        count += ranked[1][0].log10_bf - np.log10(ranked[1][0].prior) < -1
    findings = []
    for evidence, alternative in ranked[: min(count, _MOST_FINDINGS)]:
        size, part = float(alternative.size()), shifts.get(alternative.pattern, shifts[""])
        effect = advice.effect(part, alternative, size)
        findings.append(
            Finding(
                evidence.kind, evidence.predictors, evidence.probability, effect,
                size if np.isfinite(size) else None, *advice.advise(part, alternative),
            )
        )  # fmt: skip
    if cure is not None:
        findings[0] = replace(findings[0], advice=cure.text, fix=cure.fix)
    elif findings[0].kind == "other" and len(findings) > 1:
        text = (
            "Several faults at once are the usual cause. Mend the next one first, and check again."
        )
        findings[0] = replace(findings[0], advice=text)
    return tuple(findings)


def diagnose(
    model: Any,
    *,
    predictors: Any = None,
    max_rows: int | None = MAX_ROWS,
    tolerance: float = 0.1,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Say whether a model fits, where it fails and what to change.

    One Bayes factor sets the model against a weighted average of the mixture of `bayes_factor`
    and named faults in the mean, interactions, the spread and the shape.

    Parameters
    ----------
    model : anything that `residuals` accepts
    predictors : as in `residuals`. Name a column that the model left out to test it too.
    max_rows : the mixture uses a random subsample of at most this size; None for every row. The
        named alternatives always use every row.
    tolerance, n_jobs, progress : as in `bayes_factor`
    """
    residuals, seed = prepare(model, rng, predictors)
    rows, tolerance = row_limit(max_rows, len(residuals)), positive(tolerance, "tolerance")
    with serial_blas(), np.errstate(all="ignore"):
        mixture, sample, mixture_notes = _mixture(
            residuals, rows, tolerance, seed, n_jobs, progress
        )
        shifts, alternatives, notes = named_alternatives(residuals)
        alternatives.append(Alternative("other", (), 1.0, -LN10 * mixture.log10_bf))
        log10_bf, ranked = weigh(alternatives)
        verdict = evidence_scale.verdict(log10_bf)
        findings = () if verdict == evidence_scale.NO_MISFIT else _findings(shifts, ranked)
        if findings and (also := advice.on_dispersion(shifts[""].baseline, ranked[0][1])):
            notes.insert(0, also)
    other = next(evidence for evidence, _ in ranked if evidence.kind == "other")
    mcse = mixture.mcse * other.prior * 10 ** (log10_bf - other.log10_bf)
    if not residuals.encoded:
        notes.append("There are no predictors to check along; give them with predictors=.")
    return Diagnosis(
        verdict, log10_bf, mcse, findings, mixture, str(residuals.specification), len(residuals),
        seed, (*residuals.notes, *notes, *mixture_notes), residuals,
        sample, tuple(evidence for evidence, _ in ranked),
    )  # fmt: skip
