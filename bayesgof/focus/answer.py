"""The record that answers a `focus`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.faults import wording
from uresiduals.conventions.records import Record, aligned, jsonable
from uresiduals.fitting.cox_fit import CoxFit
from uresiduals.fitting.fitted_model import FittedModel

_MOST_ROWS = 14


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Record):
    """Whether the estimate that you care about stands.

    Attributes
    ----------
    focus : what was asked about
    table : for each coefficient, `estimate`, `low` and `high` as your own library gives them, and
        `robust`, `robust_low` and `robust_high` by the second model. A Cox model's are log hazard
        ratios, and are printed as ratios.
    stands : whether the first estimates and intervals can be reported as they are
    reasons : why not
    errors : the second model's standard errors, in words
    model, code : the second model, and Python that fits it to a table named data

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> x, noise, other = np.random.default_rng(0).normal(size=(3, 400))
    >>> table = {"x": x, "dose": x**2 + other, "y": 2 * x**2 + other + noise}
    >>> answer = bayesgof.diagnose(bayesgof.fit("y ~ dose + x", table), focus="dose", rng=0).answer
    >>> answer.stands, answer.table[["estimate", "robust"]].round(1).to_numpy().tolist()
    (False, [[1.7, 1.0]])
    """

    focus: tuple[str, ...]
    table: pd.DataFrame
    stands: bool
    reasons: tuple[str, ...]
    errors: str
    model: FittedModel
    code: str
    notes: tuple[str, ...]
    _additions: tuple[str, ...] = field(repr=False)  # to the second model's formula, in words
    _varies: tuple[tuple[str, str | None], ...] = field(repr=False)  # a column, and by what

    @property
    def _claim(self) -> str:
        names = wording.listed(self.focus)
        if len(self.table) > 1:
            return f"your estimates of {names} {'stand' if self.stands else 'do not stand'}"
        return f"your estimate of {names} {'stands' if self.stands else 'does not stand'}"

    def _rows(self) -> list[list[str]]:
        cells, corner = self.table.to_numpy().reshape(-1, 2, 3), ""
        if isinstance(self.model, CoxFit):
            cells, corner = np.exp(cells), "hazard ratio"
        rows = [
            [str(name), *wording.intervals(pair)]
            for name, pair in zip(self.table.index, cells, strict=True)
        ]
        return [[corner, "as fitted", "allowing for misfit"], *rows]

    @property
    def _in_one_line(self) -> str:
        rows = self._rows()[1:3]
        return "; ".join(
            f"{name}: {one} as fitted, {other} allowing for misfit" for name, one, other in rows
        )

    def _explanation(self) -> list[str]:
        lines = [] if self.stands else [f"Why not: {'; '.join(self.reasons)}."]
        second = f"The second estimate has robust errors ({self.errors})"
        if self._additions:
            second += f", and adds {'; '.join(self._additions)}"
        return [*lines, f"{second}.", "No check can see a confounder that was not measured."]

    def _body(self) -> list[str]:
        rows = self._rows()
        lines = [f"  {line}" for line in aligned(rows[: _MOST_ROWS + 1], left=3)]
        if len(self.table) > _MOST_ROWS:
            lines.append(f"  ... and {len(self.table) - _MOST_ROWS} more, in .answer.table")
        return [*lines, *self._explanation()]

    def _lines(self) -> list[str]:
        return [f"Y{self._claim[1:]}.", *self._body()]

    def to_dict(self) -> dict[str, Any]:
        """The answer as plain values that strict JSON can hold. The table is a list of its rows."""
        return super().to_dict() | {"table": jsonable(self.table.reset_index().to_dict("records"))}
