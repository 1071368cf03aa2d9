"""What a report that was pickled in the first layout said about its checks, and still must."""

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.mixture import evidence_scale
from freqgof import BatteryResult

_LEVEL = 0.05


def disagreement(report: Diagnosis, tests: BatteryResult) -> str | None:
    rejects, pvalue = tests.pvalue <= _LEVEL, f"p = {tests.pvalue:.2g}"
    assert report.mixture is not None  # that release always ran it
    mixture_objects = evidence_scale.verdict(report.mixture.log10_bf) != evidence_scale.NO_MISFIT
    if report.verdict == evidence_scale.NO_MISFIT:
        best = tests.results[0]
        where = f"{best.test} along {best.along}" if best.along else best.test
        objectors = []
        if rejects:
            objectors.append(f"the battery rejects ({pvalue}, from {where})")
        if mixture_objects:
            objectors.append("the mixture alone leans against the model")
        if not objectors:
            return None
        return (
            f"The checks disagree: {' and '.join(objectors)}, but that is too little for the "
            "verdict, so any fault is small or this is chance."
        )
    silent = []
    if not rejects:
        silent.append(f"the battery does not reject ({pvalue})")
    if not mixture_objects:
        silent.append("the mixture alone finds no misfit")
    if not silent:
        return None
    reason = "the verdict also weighs named faults, which the mixture is slow to see"
    if not rejects:
        reason = "the verdict weighs more kinds of fault, so look at the plot before acting"
        if tests.n < report.n:
            reason = "only the verdict uses every row, so check the size of the effect"
        if tests.results[0].pvalue * (tests.n_resamples + 1) < 1.5:
            reason = "the battery may have had too few resamples, so raise n_resamples"
    return f"The checks disagree: {' and '.join(silent)}; {reason}."
