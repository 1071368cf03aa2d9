"""A formula as a sum of terms, each kept as the user typed it."""

import re
from collections.abc import Collection
from itertools import pairwise

from uresiduals.formulas.parsing import columns_in
from uresiduals.formulas.syntax import QUOTED

# "x - 1", an offset and a random term each say more than x does.
_STAYS = r"- *1$|^offset\(|^\(.*\|"


def summands(formula: str) -> tuple[str, list[str]]:
    """What comes before the tilde, and what is added up after it, all as typed."""
    depth, cuts = 0, list[int]()
    for token in re.finditer(rf"{QUOTED}|`[^`]*`|[][()~+]", formula):
        if token[0] in "([":
            depth += 1
        elif token[0] in ")]":
            depth -= 1
        elif depth == 0 and token[0] == ("+" if cuts else "~"):
            cuts.append(token.start())
    parts = [formula[a + 1 : b].strip() for a, b in pairwise([-1, *cuts, len(formula)])]
    return parts[0], parts[1:]


def with_terms(formula: str, terms: str, columns: Collection[str]) -> str:
    """The formula with more terms, and none twice.

    A spline or a factor takes the place of its column's other terms, which it spans: keeping them
    would make the design collinear.
    """

    def read(term: str) -> list[str]:
        return columns_in([term.replace(":", "*")], columns)[0]

    left, present = summands(formula)
    for term in summands(f"~ {terms}")[1]:
        if term.replace(" ", "") in (each.replace(" ", "") for each in present):
            continue
        if re.fullmatch(r"(bs|ns|C)\(.*\)", term) and len(name := read(term)) == 1:
            present = [each for each in present if read(each) != name or re.search(_STAYS, each)]
            if term.startswith(("bs", "ns")) and any(
                name[0] in read(each) and re.search(r"\*|- *1$", each) for each in present
            ):
                term = f"np.asarray({term})[:, 1:]"  # the slope that stays stands in for one column
        present.append(term)
    return f"{left} ~ {' + '.join(present)}".lstrip()
