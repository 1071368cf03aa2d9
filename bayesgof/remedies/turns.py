"""The contrasts of a curve. One across the quartiles would hide a turn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgof.faults.changes import Change
from bayesgof.remedies.applying import applied
from bayesgof.remedies.candidates import Candidates
from bayesgof.remedies.consequences import Interval
from bayesgof.remedies.contrasts import Contrast, Contrasts, rows_at
from bayesgof.remedies.effects import Estimator, scenarios_of
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.measures import Measure
from uresiduals.formulas.formula import Form
from uresiduals.formulas.parsing import quote

_GRID = np.linspace(0.05, 0.95, 37)  # the quantiles at which the curve is traced
_ROWS = 40  # are enough to find where an average curve turns


def _sides(contrast: Contrast, contrasts: Contrasts, fit: Fit, model: Estimator) -> list[Contrast]:
    """From the median of the rows below the turn to the turn, and on to the median above it."""
    name, values = contrast.predictor, contrasts.overlap.numbers[contrast.predictor]
    rows = np.ones(len(values), dtype=bool) if contrast.rows is None else contrast.rows
    grid = list({values[row]: row for row in rows_at(values, rows, _GRID)}.values())
    if len(grid) < 3:
        return []
    traced = [contrasts.between(name, (grid[0], row), rows) for row in grid]
    curve = model.effects(scenarios_of(fit, traced, _ROWS))[:, 0]
    depths = {
        k: min(abs(curve[k] - curve[0]), abs(curve[k] - curve[-1]))
        for k in (int(curve.argmin()), int(curve.argmax()))
    }
    deepest = max(depths, key=lambda k: depths[k])
    if not depths[deepest] > 0:
        return []
    turn = grid[deepest]
    (low,) = rows_at(values, rows & (values < values[turn]), [0.5])
    (high,) = rows_at(values, rows & (values > values[turn]), [0.5])
    return [contrasts.between(name, ends, rows) for ends in ((low, turn), (turn, high))]


def _are_opposed(one: Interval, other: Interval) -> bool:
    return one.is_clear and other.is_clear and one.value * other.value < 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves:
    """The curves of the model `last`, beside those of the first model."""

    candidates: Candidates
    last: Fit
    contrasts: Contrasts
    kind: type[Estimator]
    measure: Measure

    @cached_property
    def estimator(self) -> Estimator:
        return self.kind(self.last, self.candidates.table, self.measure)

    def _forms(self, fit: Fit, name: str) -> list[str]:
        return fit.residuals.specification.parsed(self.contrasts.table.columns).forms_of(name)

    def _effects(self, fit: Fit, contrasts: list[Contrast], rows: int | None) -> list[Interval]:
        """With ratios as their logs."""
        model = self.kind(fit, self.candidates.table, self.measure)
        found = model.effects(scenarios_of(self.last, contrasts, rows))
        return [Interval(*row) for row in (np.log(found) if self.measure.is_ratio else found)]

    def has_step(self, name: str) -> bool:
        return any(sign in form for form in self._forms(self.last, name) for sign in "<>")

    def _data_turn(self, name: str, turn: float) -> bool:
        """A polynomial must turn somewhere, even if the data only flatten. So each side gets a line
        of its own, and their slopes must be opposed."""
        values, x = self.contrasts.overlap.numbers[name], quote(name)
        every = np.ones(len(values), dtype=bool)
        least, most = rows_at(values, every, (0, 1))
        (below,), (above,) = (
            rows_at(values, values <= turn, [1]),
            rows_at(values, values > turn, [0]),
        )
        terms = [f"I(1 * ({x} > {turn!r}))"]
        if values[above] < values[most]:
            terms.append(f"I(({x} > {turn!r}) * ({x} - {turn!r}))")
        else:  # one value has no slope, and is compared with the turn
            above = below
        change = Change(words="two lines", forms=(Form(name, x, tuple(terms)),))
        written = self.last.model._adapted.residuals.specification
        arguments = applied(change, self.last.arguments, written, self.candidates.table.columns)
        lines = None if arguments is None else self.candidates.fit(arguments, self.last.set_aside)
        if lines is None:
            return False
        sides = [
            self.contrasts.between(name, ends, None) for ends in ((least, below), (above, most))
        ]
        return _are_opposed(*self._effects(lines, sides, _ROWS))

    def split_at_turn(self, contrast: Contrast) -> list[Contrast]:
        """Two contrasts if the curve clearly falls on one side and rises on the other, or one."""
        name, forms = contrast.predictor, self._forms(self.last, contrast.predictor)
        is_bent = bool(contrast.along) or forms not in ([], [name])
        if name not in self.contrasts.overlap.numbers or not is_bent:
            return [contrast]
        sides = _sides(contrast, self.contrasts, self.last, self.estimator)
        if not sides or not _are_opposed(*self._effects(self.last, sides, _ROWS)):
            return [contrast]
        turn = sides[0].end
        is_new = forms != self._forms(self.candidates.start, name) and not self.has_step(name)
        if is_new and isinstance(turn, int | float) and not self._data_turn(name, turn):
            return [contrast]
        return sides
