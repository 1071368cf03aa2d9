"""`focus=` with a known coefficient: how often each interval covers it, and what the answer is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

import bayesgof
from bayesgof.diagnosis.diagnosing import quiet_numerics
from bayesgof.faults.case import Case
from bayesgof.faults.weighing import alternatives_of, weigh
from bayesgof.focus.answering import Question
from bayesgof.remedies.code import Source
from bayesgof.remedies.search import Stage
from studies.harness import SEED, Runner

Generator = np.random.Generator
EFFECT, DATA_SETS = 0.5, 100
FORMULA = "y ~ d + a + b"


class Situation(NamedTuple):
    make: Callable[[pd.DataFrame, Generator], pd.DataFrame]  # adds y, and may change d
    rows: int = 600
    formula: str = FORMULA
    family: str = "gaussian"
    keywords: tuple[tuple[str, str], ...] = ()


def _table(rng: Generator, n: int) -> pd.DataFrame:
    a, b, e, v = rng.normal(size=(4, n))
    return pd.DataFrame({"a": a, "b": b, "e": e, "d": 0.5 * a + v, "t": np.arange(n)})


def _line(data: pd.DataFrame) -> Any:
    return EFFECT * data.d + 0.5 * data.a - 0.3 * data.b


def _correct(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return data.assign(y=_line(data) + data.e)


def _harmless(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return data.assign(y=_line(data) + 0.4 * data.b**2 + rng.exponential(size=len(data)))


def _confounded(term: Callable[[pd.DataFrame], Any], size: float) -> Callable[..., pd.DataFrame]:
    def make(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
        data = data.assign(d=data.d + 0.6 * term(data))
        return data.assign(y=_line(data) + size * term(data) + data.e)

    return make


def _square(data: pd.DataFrame) -> Any:
    return data.a**2 - 1


def _noisy_arm(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    data = data.assign(d=1 * (rng.random(len(data)) < 0.1))
    return data.assign(y=_line(data) + data.e * (1 + 3 * data.d))


def _clustered(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    g, (level, dose) = data.t % 20, rng.normal(size=(2, 20))
    data = data.assign(g=g, d=dose[g] + 0.3 * data.d)
    return data.assign(y=_line(data) + 0.6 * level[g] + data.e)


def _overdispersed(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return data.assign(y=rng.poisson(rng.gamma(1.5, np.exp(1.2 + _line(data)) / 1.5)))


def _binary(size: float) -> Callable[..., pd.DataFrame]:
    def make(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
        data = data.assign(d=data.d + 0.6 * _square(data) * (size > 0))
        return data.assign(y=rng.binomial(1, special.expit(_line(data) + size * _square(data))))

    return make


def _mixed(slopes: float, between: float) -> Callable[..., pd.DataFrame]:
    def make(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
        size = 4 if between else 15
        g = data.t // size
        level, slope, usual = rng.normal(size=(3, len(data) // size))[:, g]
        data = data.assign(g=g, d=data.d + usual)
        effects = 0.7 * level + slopes * slope * data.d + between * usual
        return data.assign(y=_line(data) + effects + data.e)

    return make


def _drift(values: Any, rho: float) -> Any:
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], values, axis=-1)


def _serial(rho: float) -> Callable[..., pd.DataFrame]:
    def make(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
        data = data.assign(d=_drift(data.d, rho))
        return data.assign(y=_line(data) + _drift(data.e, rho))

    return make


def _panel(data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    walks = rng.normal(size=(2, 30, len(data) // 30)).cumsum(axis=2).reshape(2, -1)
    data = data.assign(g=data.t // (len(data) // 30), d=walks[0])
    return data.assign(y=_line(data) + walks[1])


_GROUPS, _TIME, _RANDOM = (("groups", "g"),), (("time", "t"),), f"{FORMULA} + (1 | g)"
SITUATIONS = {
    "the model": Situation(_correct),
    "skew, and a curve in an unrelated control": Situation(_harmless),
    "a faint curve in a confounder": Situation(_confounded(_square, 0.15)),
    "a strong curve in a confounder": Situation(_confounded(_square, 0.6)),
    "a product of two confounders": Situation(_confounded(lambda data: data.a * data.b, 0.5)),
    "a small noisy arm": Situation(_noisy_arm),
    "20 clusters": Situation(_clustered, keywords=_GROUPS),
    "overdispersed counts": Situation(_overdispersed, family="poisson"),
    "the model, 100 rows": Situation(_correct, 100),
    "a curve in a confounder, 100 rows": Situation(_confounded(_square, 0.6), 100),
    "the model, 5,000 rows": Situation(_correct, 5_000),
    "a faint curve in a confounder, 5,000 rows": Situation(_confounded(_square, 0.15), 5_000),
    "binary": Situation(_binary(0.0), family="binomial"),
    "binary, a curve in a confounder": Situation(_binary(0.8), family="binomial"),
    "mixed": Situation(_mixed(0.0, 0.0), formula=_RANDOM),
    "mixed, a missing slope": Situation(_mixed(0.6, 0.0), formula=_RANDOM),
    "mixed, another slope between groups": Situation(_mixed(0.0, 1.0), formula=_RANDOM),
    "a series of independent rows": Situation(_serial(0.0), keywords=_TIME),
    "a series with autocorrelation 0.8": Situation(_serial(0.8), keywords=_TIME),
    "a panel of random walks": Situation(_panel, formula=f"{FORMULA} + C(g)", keywords=_GROUPS),
}


@quiet_numerics()
def answer_to(name: str, rng: Generator) -> bayesgof.Answer:
    """Without the mixture and the advice, on which the answer does not depend. The findings only
    tell it of outlying rows, so the strongest fault that names any stands in for them."""
    situation = SITUATIONS[name]
    data = situation.make(_table(rng, situation.rows), rng)
    model = bayesgof.fit(situation.formula, data, family=situation.family)
    case = Case(bayesgof.residuals(model, rng=0, **dict(situation.keywords)))
    hypotheses = weigh(alternatives_of(case))
    stages = [
        Stage(case=case, hypothesis=each, hypotheses=hypotheses, changes=[], tried=None)
        for each in hypotheses
        if each.is_strong and each.alternative.rows()
    ]
    return Question(case.residuals, "d", model, Source()).answer(stages)


def cell(name: str, count: int) -> list[Any]:
    rng = np.random.default_rng([SEED, list(SITUATIONS).index(name)])
    answers = [answer_to(name, rng) for _ in range(count)]
    rows = pd.concat([each.table for each in answers])
    first = ((rows.low < EFFECT) & (rows.high > EFFECT)).mean()
    second = ((rows.robust_low < EFFECT) & (rows.robust_high > EFFECT)).mean()
    widths = ((rows.robust_high - rows.robust_low) / (rows.high - rows.low)).median()
    return [name, first, second, widths, np.mean([each.stands for each in answers])]


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    count = 1 if runner.quick else runner.data_sets(DATA_SETS)
    rows = runner.each("focus", cell, [(name, count) for name in SITUATIONS])
    columns = ["situation", "first covers", "second covers", "ratio of widths", "stands"]
    table = pd.DataFrame(rows, columns=columns)
    table.loc[len(table)] = ["average", np.nan, table["second covers"].mean(), np.nan, np.nan]
    runner.table("focus", table)


if __name__ == "__main__":
    main()
