"""A study's file: JSON Lines, with a header and then one line for each finished replicate.

Lines are only ever appended, so an interruption can damage no more than the last, which is then
run again. docs/simulation.md describes the format.
"""

import json
import os
from pathlib import Path

from bayesgof.simulation.replicates import Entry
from uresiduals.conventions.errors import InputError

FORMAT, VERSION = "bayesgof-study", 1
_KEYS = {"scenario", "n", "replicate", "seconds", "results"}


def _line(value: Entry) -> bytes:
    return json.dumps(value, allow_nan=False).encode() + b"\n"


def _parsed(line: bytes) -> Entry:
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def read(path: Path) -> tuple[int, list[Entry], int]:
    """The seed, the entries, and how many bytes of the file are whole lines."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    *lines, unfinished = content.split(b"\n")
    header = _parsed(lines[0]) if lines else {}
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not a study file, and was left as it is. Choose another path.")
    if header.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {header.get('version')}, and this bayesgof reads version "
            f"{VERSION}. Upgrade bayesgof."
        )
    entries = [_parsed(line) for line in lines[1:]]
    for number, entry in enumerate(entries, start=2):
        if not entry.keys() >= _KEYS:
            raise InputError(
                f"Line {number} of {path} is damaged. Delete it, and it will be rerun."
            )
    return header["seed"], entries, len(content) - len(unfinished)


def open_for_resuming(path: Path, seed: int, seed_given: bool) -> tuple[int, list[Entry]]:
    """Start the file or take it up again. Returns its seed and the entries already in it."""
    try:
        if not path.exists() or path.stat().st_size == 0:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_line({"format": FORMAT, "version": VERSION, "seed": seed}))
        stored, entries, whole = read(path)
        if seed_given and stored != seed:
            raise InputError(
                f"{path} was run with rng={stored}, not {seed}. Pass that, or choose another path."
            )
        os.truncate(path, whole)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return stored, entries


def append(path: Path, entry: Entry) -> None:
    with path.open("ab") as file:
        file.write(_line(entry))
