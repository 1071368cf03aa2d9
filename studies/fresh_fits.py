"""`check`, `focus=` and `repair` on fits that were labelled before the code had met them.

The labels in fresh_fits.json are model-labelled. The page holds the first run, which is the fair
one, so this script prints its tables and never writes them.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayesgof
from studies.harness import Runner, markdown
from studies.real_cases import Case, first_model
from studies.real_data import described, tally

CASES: list[Case] = json.loads(Path(__file__).with_name("fresh_fits.json").read_text("utf-8"))
QUESTIONS = (
    "It runs without an error",
    "The verdict is right",
    "The first finding is of a right kind",
    "The answer to the focus is right",
)
_ANSWERS = {True: "stands", False: "falls", None: "–"}


def outcome(name: str) -> dict[str, Any]:
    case = next(each for each in CASES if each["name"] == name)
    options = {"rng": 0, "n_jobs": 1, **case.get("check", {})}
    row = {"data": name, "family": case["fit"].get("family", "gaussian")}
    try:
        with warnings.catch_warnings(action="ignore", category=bayesgof.GofWarning):
            first = first_model(case)
            report = bayesgof.check(first, focus=case.get("focus"), **options)
            repaired = bayesgof.repair(first, **options)
    except bayesgof.GofError as error:
        return row | {"text": str(error), QUESTIONS[0]: False}
    findings, stands = report.findings, report.answer and report.answer.stands
    is_faulty = bool(findings) and case["verdict"] != "pass"
    judged = (
        True,
        None if case["verdict"] == "either" else bool(findings) == (case["verdict"] == "flag"),
        findings[0].kind in case["kinds"] if is_faulty else None,
        None if case.get("stands") is None else stands == case["stands"],
    )
    return row | {
        "label": " or ".join(case["kinds"]) if case["verdict"] != "pass" else "none",
        "first finding": findings[0].label if findings else "none",
        "answer": _ANSWERS[stands],
        "repair": described(repaired),
        "text": f"{report}\n\n{repaired}",
        **dict(zip(QUESTIONS, judged, strict=True)),
    }


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    names = [case["name"] for case in (CASES[:1] if runner.quick else CASES)]
    results = pd.DataFrame(runner.each("fresh_fits", outcome, [(name,) for name in names]))
    for name, text in zip(results.data, results.text, strict=True):
        print(f"== {name}\n{text}\n")
    counts = [[question, tally(results, question)] for question in QUESTIONS]
    print(markdown(pd.DataFrame(counts, columns=["", "fits"])), end="\n\n")
    print(markdown(results.drop(columns=["text", *QUESTIONS])))


if __name__ == "__main__":
    main()
