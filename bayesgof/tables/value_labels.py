"""Value labels, as Stata, SPSS and R's haven keep them. A label never removes a number."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesgof.tables.layout import Remark, clean_name
from bayesgof.tables.options import Options, flag, quoted

_NO_ANSWER = re.compile(
    r"\b(refus\w+|declined|missing|unknown|don.?t know|do not know|dk|n/?a|inapplicable"
    r"|no (answer|response)|not (applicable|answered|asked|known|stated))\b",
    re.IGNORECASE,
)
_MAX_LISTED = 6


def with_labels(
    codes: pd.Series,
    labels: Mapping[Any, str],
    options: Options,
    remarks: list[Remark],
    ordered: bool = False,
) -> pd.Series:
    """Groups, in the order of their codes, if each code has a label; otherwise the codes.

    The option `na` takes a code or its label. The index of `codes` holds the rows' numbers.
    """
    name = clean_name(codes.name)
    numeric = codes.dtype.kind in "iuf"
    missing = [code for code, label in labels.items() if label in options.na]
    missing += options.missing_numbers if numeric else options.na
    if (is_missing := codes.isin(missing)).any():
        codes = codes.mask(is_missing)
    present = sorted(codes.dropna().unique())
    named = {code: labels[code] for code in present if labels.get(code)}
    unlabelled = [code for code in present if code not in named]
    if not named:
        return codes
    if len(set(named.values())) < len(named):
        remarks.append(
            Remark(name, f"The labels of {name} are not unique, so its codes were read.")
        )
        return codes
    if not numeric:
        return codes.replace(named)

    listed = ", ".join(f"{quoted(named[code])} for {code:.15g}" for code in [*named][:_MAX_LISTED])
    if len(named) > _MAX_LISTED:
        listed += ", ..."
    if not unlabelled:
        remarks.append(Remark(name, f"{name} was read as groups, by its labels: {listed}."))
        groups = pd.Categorical(codes.map(named), list(named.values()), ordered=ordered)
        return pd.Series(groups, codes.index)
    if name in options.text:
        return codes.map(lambda code: named.get(code, f"{code:.15g}"), na_action="ignore")

    for code, label in named.items():
        on_the_scale = float(unlabelled[0]) - 1 <= code <= float(unlabelled[-1]) + 1
        if not on_the_scale and _NO_ANSWER.search(label):
            doubt = (
                f"The column {name!r} holds numbers, but row {codes.eq(code).idxmax():,} has "
                f"{quoted(label)}, the label of {code:.15g}, which the file does not call missing. "
                f"Mark it as missing with {flag('na', label)}, or read the column as groups with "
                f"{flag('text', name)}."
            )
            remarks.append(Remark(name, doubt, is_error=True))
    note = (
        f"Only some values of {name} have labels ({listed}), so it was read as numbers. If one "
        "stands for no answer, give its label to --na (na=)."
    )
    remarks.append(Remark(name, note))
    return codes
