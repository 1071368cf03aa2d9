"""The records that `repair` returns, and their text."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.diagnosis.result import Finding
from bayesgof.faults import wording
from bayesgof.focus.answer import Answer
from bayesgof.mixture import evidence_scale
from bayesgof.remedies.consequences import Reading, what_stands
from bayesgof.reports.report import Report
from bayesgof.reports.saving import write_whole
from uresiduals.conventions.notebook import Text
from uresiduals.conventions.records import Record, aligned, jsonable, with_notes
from uresiduals.conventions.validation import counted
from uresiduals.fitting.fitted_model import FittedModel

_MOST_EFFECTS = 14
_LONGEST_LINE = 1_000


def _shortened(code: str) -> list[str]:
    """A line that lists a value for every row is cut, and says so."""
    return [
        f"{line[:_LONGEST_LINE]} ... (the rest is in .code)" if len(line) > _LONGEST_LINE else line
        for line in code.splitlines()
    ]


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


@dataclass(frozen=True, repr=False)
class Step(Record):
    """One change that a repair made.

    Attributes
    ----------
    finding : the fault that called for it
    change : what was changed, in words
    fix : the change, as arguments for `FittedModel.update`; empty if it set rows aside
    gain : the rise in log likelihood, less the charges for the change and its parameters
    removed : the other faults that went with it, in a few words each
    """

    finding: Finding
    change: str
    fix: dict[str, Any] = field(hash=False)
    gain: float
    removed: tuple[str, ...] = ()

    def _lines(self) -> list[str]:
        change = f"  Change: {self.change}."
        if self.finding._about_fix is not None:
            change += f" {self.finding._about_fix}"
        if self.removed:
            change += f" That also removed what looked like {wording.listed(self.removed)}."
        return [_sentence(self.finding.effect), change]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Repair(Record):
    """A model that fits, how it differs from the first, and whether that matters.

    Attributes
    ----------
    answer : with a focus, whether that estimate stands. `model` is then its second model.
    model : the repaired model; the first model if nothing was changed
    steps : each `Step`, in order; empty if nothing was changed
    fix : all the steps together, as arguments for `FittedModel.update`
    set_aside : the labels of the rows that `model` leaves out
    before, after : the `Report` of the first model and of the repaired one
    effects : for each predictor, the change in the expected response across its `contrast`, with a
        95% interval, by both models. For survival times it is a ratio.
    response : what the effects are changes in, such as "median time"
    effects_with_rows : if rows were set aside, the same table with them put back into `model`
    matters, reasons : whether a conclusion changes, and which
    code : Python that fits `model` to a table named data
    """

    answer: Answer | None = None
    model: FittedModel
    steps: tuple[Step, ...]
    fix: dict[str, Any]
    set_aside: tuple[Any, ...]
    before: Report
    after: Report
    effects: pd.DataFrame
    effects_with_rows: pd.DataFrame | None
    response: str
    matters: bool
    reasons: tuple[str, ...]
    code: str
    seed: int
    notes: tuple[str, ...]
    _first: FittedModel = field(repr=False)
    _is_exact: bool = field(default=False, repr=False)
    _reading: Reading = field(default=Reading(), repr=False)
    _alternatives: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    _share_of_gain: float | None = field(default=None, repr=False)  # if the repair stopped early
    _moved_in_fuller: tuple[str, ...] = field(default=(), repr=False)

    @property
    def alternatives(self) -> pd.DataFrame:
        """The other models worth knowing: a fuller one, and any that is about as good.

        Each has its `fix` for the first model, the number of its `parameters`, its `gain` over the
        first model, and its `verdict` by the named faults. Its rows are those of `model`.
        """
        return pd.DataFrame([*self._alternatives], columns=["fix", "parameters", "gain", "verdict"])

    @property
    def _remains(self) -> bool:
        return self.after.verdict != evidence_scale.NO_MISFIT and not self._is_exact

    @property
    def _has_effects(self) -> bool:
        effects = self._reading.of_interest(self.effects)
        numbers = effects.drop(columns=["predictor", "contrast"]).to_numpy(float)
        return bool(numbers.size and np.isfinite(numbers).all())

    @property
    def headline(self) -> str:
        if self.answer is not None:
            return self.before.headline
        steps = counted(len(self.steps), "step")
        remains = "may remain" if self.after.verdict == evidence_scale.DOUBTFUL else "remains"
        if not self.steps:
            if self._is_exact:
                return (
                    "Not repaired: one change makes the fit exact, which leaves nothing to model."
                )
            if self._remains:
                return (
                    f"Not repaired. Misfit {remains}, and no change that was tried pays for itself."
                )
            return "Nothing to repair. No misfit found."
        if self._is_exact:
            return (
                f"Repaired in {steps}. The new model is exact, as nearly as the data were recorded."
            )
        if self._remains and self._share_of_gain is not None:
            return f"Repaired in {steps}. Most of the misfit is gone, and a small part {remains}."
        if self._remains:
            return f"Improved in {steps}, but some misfit {remains}."
        return f"Repaired in {steps}. No misfit found in the new model."

    @property
    def conclusion(self) -> str | None:
        """Whether the fault mattered, in a sentence; None if there was none to weigh."""
        if self.answer is not None:
            return None
        is_sure = self.before.verdict != evidence_scale.DOUBTFUL
        if self.matters:
            same = what_stands(self.effects, self._reading) if self.steps else []
            rest = f" {_sentence('; '.join(same))}" if same else ""
            scope = f" for the {self.response}" if self._reading.is_for_tails else ""
            opening = (
                "It matters" if is_sure else "The misfit may be chance. If it is real, it matters"
            )
            return f"{opening}{scope}: {'; '.join(self.reasons)}.{rest}"
        if not self.steps:
            return None
        misfit = "The misfit is real" if is_sure else "The misfit may be chance"
        if not self._has_effects:
            return f"{misfit}. The effects could not all be compared, so it may matter."
        stand = "but your conclusions stand" if is_sure else "and your conclusions stand either way"
        return f"{misfit}, {stand}: no effect changes much."

    def _models(self) -> list[str]:
        """The two models in words, with their links if those differ."""
        reports = (self.before, self.after)
        links = [report.residuals.specification.link for report in reports]
        if links[0] == links[1] or "link" not in self.fix:
            return [report.model for report in reports]
        return [f"{report.model}, {link} link" for report, link in zip(reports, links, strict=True)]

    @property
    def _repaired(self) -> str:
        without = f", without {wording.rows_named(self.set_aside)}" if self.set_aside else ""
        return f"{self._models()[1]}{without}"

    def _remaining(self) -> list[str]:
        if self.answer is not None:
            return [line for line in self.before._finding_lines() if line]
        findings = self.after.findings if self._remains else ()
        if self._share_of_gain is None or not findings:
            return [f"What remains: {each.effect}." for each in findings]
        fuller = ", which is in .alternatives" if self._alternatives else ""
        share = wording.percent(self._share_of_gain)
        lines = [
            f"What remains: {findings[0].effect}.",
            f"This model has {share} of the gain of a fuller one{fuller}.",
        ]
        if self._moved_in_fuller:
            names = wording.listed(self._moved_in_fuller, 4)
            lines.append(f"If your question is about {names}, use that one: the effect differs.")
        return lines

    def _alternative_table(self) -> list[list[str]]:
        rows = [
            [
                ", ".join(f"{name}={value!r}" for name, value in each["fix"].items()),
                str(each["parameters"]),
                f"{each['gain']:.0f}",
                each["verdict"],
            ]
            for each in self._alternatives
        ]
        return [["changes to the first model", "parameters", "gain", "verdict"], *rows]

    def _effect_table(self) -> list[list[str]]:
        columns = {"before": (self.effects, "before")}
        if self.effects_with_rows is not None and self.fix:
            columns["after, with all rows"] = self.effects_with_rows, "after"
        columns["after"] = self.effects, "after"
        header = [f"{self._reading.change} {self.response}", *columns]
        if self.set_aside:
            header[1], header[-1] = "before, with all rows", "after, without them"
        effects = self._reading.of_interest(self.effects)
        if len(effects) > _MOST_EFFECTS:
            # The text is cut there, and one factor's levels must not crowd out another predictor.
            ranks = effects.groupby("predictor").cumcount().rank(method="first")
            effects = effects.iloc[np.argsort(ranks.to_numpy() > _MOST_EFFECTS, kind="stable")]
        rows = [
            [
                f"{row.predictor} {row.contrast}",
                *wording.intervals(
                    [
                        table.loc[row.Index, [name, f"{name}_low", f"{name}_high"]].tolist()
                        for table, name in columns.values()
                    ]
                ),
            ]
            for row in effects.itertuples()
        ]
        return [header, *rows]

    def _lines(self) -> list[str]:
        lines = [self.headline]
        code = ["", "To fit it:", *(f"  {line}".rstrip() for line in _shortened(self.code)), ""]
        if self.answer is not None:
            lines += [*self.answer._body(), "", self.before.subject]
            return [*lines, *self.before._finding_lines(), *code]
        if not self.steps:
            lines += [f"  {self.before.subject}", *self._remaining()]
            return [*lines, *filter(None, [self.conclusion]), *self.before._not_checked_lines()]
        lines += [f"  {self._models()[0]}", f"  → {self._repaired}", ""]
        for step in self.steps:
            lines += [f"  {line}" for line in step._lines()]
        lines += [f"  {line}" for line in self._remaining()]
        lines += ["", str(self.conclusion)]
        table = self._effect_table()
        if len(table) > 1:
            lines += [f"  {line}" for line in aligned(table[: _MOST_EFFECTS + 1], left=4)]
        if len(table) > _MOST_EFFECTS + 1:
            lines.append(f"  ... and {len(table) - 1 - _MOST_EFFECTS} more, in .effects")
        return [*lines, *code]

    def to_dict(self) -> dict[str, Any]:
        """The repair as plain values that strict JSON can hold. A table is a list of its rows."""
        tables = {"effects": self.effects, "effects_with_rows": self.effects_with_rows}
        if "_alternatives" in vars(self):  # an old pickle has none
            tables["alternatives"] = self.alternatives
        return super().to_dict() | {
            name: None if table is None else jsonable(table.to_dict("records"))
            for name, table in tables.items()
        }

    def _checked(self) -> list[tuple[str, Report]]:
        """Each model that was checked, with a title."""
        if not self.steps and self.after.model == self.before.model:
            return [("The model", self.before)]
        return [("Before", self.before), ("After", self.after)]

    def details(self) -> str:
        """The repair in full: with the other models, and each check's statistics and notes."""
        from bayesgof.reports.pages import repair_fragment

        lines = self._lines()
        if lines[-1]:
            lines.append("")
        if self._alternatives:
            others = aligned(self._alternative_table())
            lines += ["Other models:", *(f"  {line}" for line in others), ""]
        for title, report in self._checked():
            notes = [f"Note: {note}" for note in self._own_notes(report)]
            statistics = [f"  {line}" for line in [*report._statistics_lines(), *notes]]
            lines += [f"{title}:", *statistics, ""]
        text = with_notes([*lines, f"Seed {self.seed}."], self.notes)
        return Text(text, repair_fragment(self, in_full=True))

    def _own_notes(self, report: Report) -> list[str]:
        return [note for note in report.notes if note not in self.notes]

    def methods(self) -> str:
        """A paragraph for a paper: what was checked, found and changed, with citations.

        Examples
        --------
        >>> import numpy as np, bayesgof
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> model = bayesgof.fit("y ~ x", {"x": x, "y": np.exp(1 + x + noise / 2)})
        >>> bayesgof.repair(model, rng=0).methods()
        We checked the model y ~ x ... This gave the model np.log(y) ~ x ... with seed 0.
        """
        from bayesgof.reports.methods import of_repair

        return of_repair(self)

    def _repr_html_(self) -> str:
        from bayesgof.reports.pages import repair_fragment

        return repair_fragment(self)

    def plot(self) -> Any:
        """One matplotlib figure: the fit before and after, and the effects."""
        from bayesgof.reports.repair_plots import repair_figure

        return repair_figure(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one self-contained page, with the plots, and write it to `path` if given."""
        from bayesgof.reports.pages import repair_page

        page = repair_page(self)
        if path is not None:
            write_whole(path, page.encode())
        return page
