"""A paragraph for a paper, from what a report or a repair records of its own run.

Each function gives the sentences on one topic, and none where that did not run. Nothing here asks
what class the model has, so a new model or fault is described without a change.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesgof.diagnosis.versions import names_of
from bayesgof.faults import wording
from bayesgof.faults.influence import Influence
from bayesgof.faults.other import Other
from bayesgof.faults.protocol import FAULTS
from bayesgof.focus.answer import Answer
from bayesgof.mixture import evidence_scale
from uresiduals.conventions import notebook
from uresiduals.conventions.records import printable
from uresiduals.conventions.validation import counted
from uresiduals.models.clustering import Clustering
from uresiduals.models.sandwich import SERIAL

if TYPE_CHECKING:
    from bayesgof.reports.repair_record import Repair
    from bayesgof.reports.report import Report

_MOST_COEFFICIENTS, _MOST_AXES = 6, 10
_ALTERNATIVES = {
    "mean": "the form of the mean",
    "interaction": "interactions",
    "spread": "the spread",
    "shape": "the shape of the distribution",
    "response": "the scale or type of the response",
    "dependence": "correlation between observations",
    "influence": "influential observations",
    "proportionality": "non-proportional effects",
}
_TESTS = {
    "mean_trend": "trends in the mean",
    "spread_trend": "trends in the spread",
    "interaction": "interactions",
    "order_selection": "order selection [Hart, 2008]",
    "shapiro_wilk": "Shapiro-Wilk",
    "smooth": "a data-driven smooth test [Inglot and Ledwina, 2006]",
    "icm": "integrated conditional moments [Bierens, 1982]",
    "alcala": "a comparison with a smooth curve",
    "serial": "serial correlation",
    "intraclass": "intraclass correlation",
    "moran": "Moran's I",
}
# The notes that a paper needs, which say what was left out or how the residuals were made.
_FROM_NOTES = {
    r"(?:Dropped|Bambi dropped|The fit dropped) (.*)\.": r"We left out \1.",
    r"Left out (.*) for a level": r"We left out \1 for a level that the model had not seen.",
    r"The query kept (.*) rows\.": r"A query selected \1 rows of the file.",
    r"(PyMC imputed .*), which cannot": r"\1, which were not checked.",
    r"cv never tests (.*), so": r"The folds left out \1.",
    r"The model was fitted to ([\d,]+) rows? and": r"It had been fitted to \1 observations.",
    r"Predictions are (.*)\.": r"Predictions were \1.",
    r"The estimator was taken as fitted": "It was taken as fitted, without cross-validation.",
    r"Residuals are (ranks .*)\.": r"Residuals were \1.",
    r".*[Rr]esiduals use (.*\(PSIS\) weights)\.": (
        r"Residuals used \1 (Vehtari, Gelman and Gabry, 2017)."
    ),
    r".*[Rr]esiduals use (.* at one posterior draw)\.": r"Residuals used \1 (Johnson, 2007).",
    r".*[Rr]esiduals use (.*)\.": r"Residuals used \1.",
}
_LIMITS = r"(Interactions were tried among|The mixture used) the .*"


def _with_version(name: str, report: "Report") -> str:
    version = dict(report._versions).get(name)
    return f"{name} {version}" if version else f"{name} (version not recorded)"


def _model_in_words(report: "Report") -> str:
    written = report.residuals.specification
    name = written.formula or written.estimator
    features = [
        written.family,
        written.link and f"{written.link} link",
        written.dispersion and f"dispersion {written.dispersion}",
        *written.details,
        "robust standard errors" if written.has_robust_errors else None,
    ]
    described = ", ".join(filter(None, features))
    return " ".join(filter(None, ["the model", name, described and f"({described})"]))


def _from_notes(notes: Sequence[str]) -> list[str]:
    sentences = []
    for note in notes:
        for pattern, sentence in _FROM_NOTES.items():
            if found := re.match(pattern, note):
                sentences.append(found.expand(sentence))
                break
    return sentences


def _subject(report: "Report") -> list[str]:
    written = report.residuals.specification
    names = names_of(written.library) if report.model else []
    fitters = [name if name == "bayesgof" else _with_version(name, report) for name in names]
    fitted = f", fitted with {wording.listed(fitters)}," if fitters else ""
    what = f"{'the mean of ' if report.residuals.is_mean_only else ''}{_model_in_words(report)}"
    rows = f"{report.n:,} {'new ' if written.held_out else ''}observations"
    sentences = [f"We checked {what}{fitted} on {rows}.", *_from_notes(report.notes)]
    if report.convergence is not None:
        sentences.append(
            f"The chains may not have converged ({report.convergence}), so what follows may "
            "reflect the sampler and not the model."
        )
    return sentences


def _residuals(report: "Report") -> str:
    residuals = report.residuals
    if residuals.is_mean_only:
        return (
            f"The check used Pearson residuals, and allowed for {Clustering.of(residuals).words}."
        )
    if residuals.cox is not None:
        ties = residuals.cox.follow_up.ties.capitalize()
        return f"The check used the partial likelihood (Cox, 1972), with {ties}'s method for ties."
    given = ""
    if residuals.info.is_given_effects:
        given = ", given one posterior draw of the random effects (Waagepetersen, 2006)"
    elif residuals.info.dependence:
        given = ", allowing for the correlation in the model"
    randomised = " They were randomised for the battery of tests." if residuals.discrete else ""
    return (
        "The check used universal residuals, which are standard normal under a correct model "
        f"(Brockwell, 2007){given}.{randomised}"
    )


def _alternative(kind: str, report: "Report") -> str:
    words = _ALTERNATIVES.get(kind) or FAULTS[kind].in_brief
    words = words.replace("the mean", wording.mean_of(report.residuals))
    if kind != "dependence":
        return words
    columns = [name for each in report._evidence if each.kind == kind for name in each.predictors]
    structure = [each.name for each in report.residuals.structure.columns]
    names = [name for name in structure if name in columns] or list(dict.fromkeys(columns))
    return f"{words} (by {wording.listed(names)})" if names else words


def _on_subsample(used: int, report: "Report") -> str:
    if used >= report.n:
        return ""
    is_random = any(f"a random {used:,} of" in note for note in report.notes)
    return f" on {'a random ' if is_random else ''}{used:,} of the observations"


def _bayes_factor(report: "Report") -> list[str]:
    if not report._evidence:
        return ["The mean was saturated, so there was no alternative to compare it with."]
    weighed = {each.kind for each in report._evidence} - {Other.kind}
    kinds = [kind for kind in dict.fromkeys([*_ALTERNATIVES, *FAULTS]) if kind in weighed]
    rivals = []
    if kinds:
        rivals.append(
            f"alternatives for {wording.listed([_alternative(k, report) for k in kinds])}"
        )
    if report.mixture is not None:
        rivals.append(
            "a nonparametric mixture of regressions (Barrientos and Canale, 2021)"
            + _on_subsample(report.mixture.n, report)
        )
    return [
        f"One Bayes factor compared the model with a weighted average of {', and '.join(rivals)}.",
        *_axes(report),
        *(note for note in report.notes if re.fullmatch(_LIMITS, note)),
    ]


def _axes(report: "Report") -> list[str]:
    names = [axis.name for axis in report.residuals.all_axes]
    if not names:
        return []
    return [f"The residuals were examined along {wording.listed(names, _MOST_AXES)}."]


def _no_influence(report: "Report") -> list[str]:
    """That search leaves an alternative only if it finds some rows."""
    residuals = report.residuals
    if report._is_first_layout or not residuals.specification.estimated:
        return []
    is_weighed = any(each.kind == Influence.kind for each in report._evidence)
    are_rows_named = any(finding.rows for finding in report.findings)
    if is_weighed or are_rows_named or not residuals.directions.fitted.width:
        return []
    return ["No small set of outlying observations was found to decide the fit."]


def _not_checked(report: "Report") -> list[str]:
    """The reasons in brackets speak to the user of keywords, and are left out."""
    topics = [re.sub(r" \([^()]*\)$", "", each) for each in report.not_checked]
    if not topics:
        return []
    others = f"{', '.join(topics[:-1])} or " if len(topics) > 1 else ""
    return [f"We did not check {others}{topics[-1]}."]


def _outcome(report: "Report") -> str:
    found = {
        evidence_scale.MISFIT: "evidence of misfit",
        evidence_scale.DOUBTFUL: "weak evidence of misfit",
    }.get(report.verdict, "no clear evidence of misfit")
    return f"{found} (log10 Bayes factor {report.log10_bf:z.2f}"


def _faults(report: "Report") -> list[str]:
    sentences = []
    for k, finding in enumerate(report.findings):
        if k == 0:
            probability = f"posterior probability {finding._percent}, from even odds"
            lead = f"The most probable fault ({probability})"
        elif report._is_first_layout:
            lead = f"Another possible explanation ({finding._percent})"
        else:
            place = "With that allowed for, the next" if k == 1 else "The next after that"
            lead = f"{place} ({finding._percent})"
        sentences.append(f"{lead} was {_as_complement(finding.effect)}.")
        if rival := re.fullmatch(r"Or else (\(.*?\)): (.*)\.", finding.rival or ""):
            sentences.append(f"A rival explanation {rival[1]} was {_as_complement(rival[2])}.")
    return sentences


def _as_complement(effect: str) -> str:
    """An effect is a clause, unless it opens with a label such as "overdispersion:"."""
    return effect if re.match(r"\w+( \w+){0,2}: ", effect) else f"that {effect}"


def _result(report: "Report") -> list[str]:
    if not report._evidence:
        return []
    sentences = [f"There was {_outcome(report)}, where negative values count against the model)."]
    if report.mixture is not None and not report.mixture.converged:
        sentences.append(f"That figure has a Monte Carlo error of {report.mcse:.2g}.")
    if report.lead is not None:
        sentences.append(f"There was a hint, which may be chance, of one fault: {report.lead}.")
    return [*sentences, *_faults(report), *_no_influence(report)]


def _battery(report: "Report") -> list[str]:
    tests = report.tests
    if not tests.results:
        return []
    ran = {row.test for row in tests.results}
    names = [_TESTS[name] for name in _TESTS if name in ran]
    names += sorted(name.replace("_", " ") for name in ran - _TESTS.keys())
    resamples = "wild bootstrap resamples" if report.residuals.is_mean_only else "simulations"
    failed = (
        f", after {counted(tests.failed_refits, 'failed refit')}" if tests.failed_refits else ""
    )
    sentences = [
        f"Separately, a battery of tests ({wording.listed(names)}){_on_subsample(tests.n, report)} "
        f"gave {report._pvalue}, adjusted for multiplicity (Westfall and Young, 1993) over "
        f"{tests.n_resamples:,} {resamples}{failed}."
    ]
    if report._is_pvalue_approximate:
        sentences.append("That p-value is approximate, since the model was not refitted to them.")
    return sentences


def _second_model(answer: Answer) -> str:
    additions = []
    for addition in answer._additions:
        if addition.endswith("of controls"):
            addition += ", chosen on the same data (Belloni, Chernozhukov and Hansen, 2014)"
        elif addition.startswith("the mean of the focus"):
            addition = addition.replace("the focus", wording.listed(answer.focus), 1)
            addition += " (Mundlak, 1978)"
        additions.append(addition)
    errors = answer.model._errors
    source = "; Newey and West, 1987" if errors is not None and errors.kind == SERIAL else ""
    added = f", adding {'; '.join(additions)}" if additions else ""
    return f"with robust standard errors ({answer.errors}{source}){added}"


def _focus(answer: Answer | None) -> list[str]:
    if answer is None:
        return []
    header, *rows = answer._rows()
    estimates = [
        f"{name} went from {first} to {second}" for name, first, second in rows[:_MOST_COEFFICIENTS]
    ]
    if len(rows) > _MOST_COEFFICIENTS:
        estimates.append(f"{len(rows) - _MOST_COEFFICIENTS} more are not listed here")
    judgement = "The second analysis did not materially change the result."
    if not answer.stands:
        judgement = f"The first result did not stand: {'; '.join(answer.reasons)}."
    return [
        f"As a sensitivity analysis, we estimated the effect of {wording.listed(answer.focus)} "
        f"again {_second_model(answer)}.",
        f"The {header[0] or 'coefficient'} (95% interval) of {'; '.join(estimates)}.",
        judgement,
        "Neither analysis allows for unmeasured confounding.",
    ]


def _checks(report: "Report") -> list[str]:
    return [
        *_subject(report),
        _residuals(report),
        *_bayes_factor(report),
        *_not_checked(report),
        *_result(report),
        *([] if report.calibration is None else report.calibration._for_a_paper()),
        *_battery(report),
        *_focus(report.answer),
    ]


def _changes(repair: "Repair") -> list[str]:
    if not repair.steps:
        if repair._is_exact:
            return ["The model was not changed, since one change would have made the fit exact."]
        if repair._remains:
            return ["A search for a better model made no change, so that misfit remains."]
        return ["The model was not changed."]
    changes = "; then ".join(step.change for step in repair.steps)
    without = f", without {wording.rows_named(repair.set_aside)}" if repair.set_aside else ""
    return [
        "A stepwise search, by penalised likelihood, among the changes that the faults suggested "
        f"led to {changes}.",
        f"This gave {_model_in_words(repair.after)}, fitted by bayesgof to {repair.after.n:,} "
        f"observations{without}.",
        *_without_priors(repair.before),
        *_after(repair),
        *_consequences(repair),
        "The final model was chosen on the same data, so its check is not an independent test, and "
        "its intervals and p-values do not allow for the selection.",
    ]


def _without_priors(report: "Report") -> list[str]:
    if "PyMC" not in names_of(report.residuals.specification.library):
        return []
    return ["The refits were by maximum likelihood, without the priors."]


def _after(repair: "Repair") -> list[str]:
    after = repair.after
    if repair._is_exact:
        return ["It fits exactly, as nearly as the data were recorded."]
    battery = f"; battery {after._pvalue}" if after.tests.results else ""
    sentences = [f"Checked again, it showed {_outcome(after)}{battery})."]
    if after.findings:
        sentences.append(f"The main fault left was {_as_complement(after.findings[0].effect)}.")
    return sentences


def _consequences(repair: "Repair") -> list[str]:
    if repair.matters:
        return [f"The change mattered: {'; '.join(repair.reasons)}."]
    if not repair._has_effects:
        return ["The effects could not all be compared between the two models."]
    return ["No estimated effect changed materially."]


def _paragraph(sentences: list[str], report: "Report") -> notebook.Text:
    software = f"The checks used {_with_version('bayesgof', report)}, with seed {report.seed}."
    text = printable(" ".join([*sentences, software]))
    return notebook.Text(text, notebook.fragment([notebook.paragraph(text)]))


def of_report(report: "Report") -> notebook.Text:
    refits = [] if report.answer is None else _without_priors(report)
    return _paragraph([*_checks(report), *refits], report)


def of_repair(repair: "Repair") -> notebook.Text:
    if repair.answer is not None:
        return of_report(repair.before)
    return _paragraph([*_checks(repair.before), *_changes(repair)], repair.before)
