"""Levels of a factor that look like one level typed in two ways. They are named, never merged."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

from bayesgof.tables.options import quoted

_MAX_NOTES = 3
_MAX_LEVELS_FOR_SLIPS = 50
_MAX_LEVELS = 20_000
_RARE = 10  # a slip is at least this many times rarer than the level that was meant
# Signs stay, so that A+ is not A-, and so does whatever stands between digits.
_IGNORED = re.compile(r"""[\u0300-\u036f'’"`´*?!]|[.,;:_\s](?!\d)|(?<!\d)[_\s]|(?<=\D)-(?=\D)""")
_MARKUP = re.compile(r"</?[a-zA-Z]+ ?/?>|&nbsp;|\x1b\[[0-9;]*m|[\x00-\x1f\xad\u200b-\u200f\ufeff]")


def _bare(level: str) -> str:
    text = unicodedata.normalize("NFKD", _MARKUP.sub("", level)).casefold()
    return _IGNORED.sub("", text) or level


def _is_slip(rare: str, common: str) -> bool:
    if not (rare + common).isalpha() or len(common) < 3:  # codes differ in one sign on purpose
        return False
    initial = rare == common[0]
    swapped = sorted(rare) == sorted(common)
    close = difflib.SequenceMatcher(None, rare, common).ratio() > 0.85
    return initial or swapped or (close and abs(len(rare) - len(common)) <= 1)


def twin_notes(name: object, counts: Mapping[str, int]) -> list[str]:
    """`counts` holds the number of rows at each level."""
    if len(counts) > _MAX_LEVELS:
        return []
    spellings = defaultdict(list)
    for level in counts:
        spellings[_bare(level)].append(level)
    twins = [levels for levels in spellings.values() if len(levels) > 1]
    if len(counts) <= _MAX_LEVELS_FOR_SLIPS:
        twins += [
            [common[0], rare[0]]
            for rare_key, rare in spellings.items()
            for common_key, common in spellings.items()
            if _RARE * counts[rare[0]] <= counts[common[0]] and _is_slip(rare_key, common_key)
        ]
    notes = [
        f"In {name}, {' and '.join(map(quoted, levels[:4]))} are different groups. If they are "
        "one, correct the file."
        for levels in twins[:_MAX_NOTES]
    ]
    if len(twins) > _MAX_NOTES:
        notes.append(f"{name} has {len(twins):,} such sets of groups in all.")
    return notes
