"""`check` and `repair` on real first models, against what a statistician would say of each."""

from typing import Any

import pandas as pd

import bayesgof
from studies.harness import Runner
from studies.real_cases import CASES, Case, first_model
from studies.real_repairs import code_reproduces, excess, is_as_good


def described(repaired: bayesgof.Repair) -> str:
    fix = dict(repaired.fix)
    parts = [f"`{fix.pop('formula')}`"] if "formula" in fix else []
    parts += [f"{name} `{value}`" for name, value in fix.items() if value is not None]
    if repaired.set_aside:
        parts.append("without " + ", ".join(map(str, repaired.set_aside)))
    return "; ".join(parts) or "unchanged"


def _accepted(case: Case) -> str:
    changes = case.get("accepted", {}).get("changes", {})
    parts = [
        f"`{value}`" if name == "formula" else f"{name} `{value}`"
        for name, value in changes.items()
    ]
    if "rows" in case:
        parts.append(("or without " if parts else "without ") + ", ".join(map(str, case["rows"])))
    return "; ".join(parts) or "–"


def outcome(name: str) -> dict[str, Any]:
    case = next(each for each in CASES if each["name"] == name)
    first = first_model(case)
    repaired = bayesgof.repair(first, rng=0, n_jobs=1, **case.get("check", {}))
    findings = repaired.before.findings
    for finding in findings:
        first.update(**finding.fix)  # every piece of advice must run
    named = {row for finding in findings for row in finding.rows}
    is_faulty = bool(findings) and case["verdict"] != "pass"
    return {
        "set": case["set"],
        "data": name,
        "first model": f"`{case['fit']['formula']}`, {case['fit']['family']}",
        "first finding": findings[0].label if findings else "none",
        "repair": described(repaired),
        "accepted": _accepted(case),
        "BIC beyond it": excess(case, first, repaired) if "accepted" in case else float("nan"),
        "The verdict is right": case["verdict"] != ("pass" if findings else "flag"),
        "The first finding is of a right kind": findings[0].kind in case["kinds"]
        if is_faulty
        else None,
        "Every listed row is named": named >= set(case["rows"]) if "rows" in case else None,
        "The repair is as good as the accepted model": is_as_good(case, first, repaired),
        "The repair has at most three steps": len(repaired.steps) <= 3 if repaired.steps else None,
        "An adequate fit comes back unchanged": not repaired.steps
        if case["verdict"] == "pass"
        else None,
        "The code gives the repaired model's log likelihood": code_reproduces(case, repaired),
    }


def tally(results: pd.DataFrame, question: str) -> str:
    asked = results.dropna(subset=question)
    misses = ", ".join(asked.data[~asked[question].astype(bool)])
    return f"{int(asked[question].sum())} of {len(asked)}" + (f" (not {misses})" if misses else "")


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    names = ["trees", "women"] if runner.quick else [case["name"] for case in CASES]
    results = pd.DataFrame(runner.each("real_data", outcome, [(name,) for name in names]))
    sets = dict(list(results.groupby("set", sort=False)))
    questions = results.columns[7:]
    rows = [
        [question, *(tally(each, question) for each in sets.values())] for question in questions
    ]
    runner.table(
        "real data", pd.DataFrame(rows, columns=["", *(f"The {name} set" for name in sets)])
    )
    shown = results[(results["first finding"] != "none") | (results.accepted != "–")]
    runner.table("real repairs", shown.iloc[:, 1:7], 1)


if __name__ == "__main__":
    main()
