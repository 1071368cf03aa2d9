"""What a model's formulas take from outside the table, such as a function of the user's own."""

import importlib
import pickle
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.formulas.functions import FUNCTIONS
from uresiduals.formulas.parsing import names_in
from uresiduals.formulas.syntax import functions_in


def words_in(formulas: Iterable[object]) -> set[str]:
    """Every word that could be a variable's name: not text, an attribute or a keyword's name."""
    texts = [formula for formula in formulas if isinstance(formula, str)]
    names = {name for text in texts for name in names_in(text)}
    functions = {name.partition(".")[0] for text in texts for name in functions_in(text)}
    return (names | functions) - {""}


class OutsideNames(dict[str, Any]):
    """A pickle keeps those that it can, so that a local function never stops a model's saving."""

    @classmethod
    def among(
        cls, namespace: Mapping[str, Any], formulas: Iterable[object], columns: Collection[str]
    ) -> "OutsideNames":
        found = cls()
        texts = [formula for formula in formulas if isinstance(formula, str)]
        for word in sorted(words_in(texts)):
            if word in columns or word not in namespace:
                continue
            value = namespace[word]
            # A variable that happens to be called C, I or log does not hide that function.
            if not callable(value) and any(word in functions_in(text) for text in texts):
                continue
            if isinstance(value, np.ndarray | pd.Series | list | dict):
                found[word] = value.copy()
            elif word not in FUNCTIONS or value is not FUNCTIONS[word]:
                found[word] = value
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        packed: dict[str, bytes | str] = {}
        for name, value in self.items():
            with suppress(Exception):  # pickling runs the value's own code
                packed[name] = (
                    value.__name__ if isinstance(value, ModuleType) else pickle.dumps(value)
                )
        return _unpacked, (packed,)


def _unpacked(packed: dict[str, bytes | str]) -> OutsideNames:
    names = OutsideNames()
    for name, value in packed.items():
        # A function that this program lacks is reported if a formula is evaluated again.
        with suppress(ImportError, AttributeError):
            if isinstance(value, str):
                names[name] = importlib.import_module(value)
            else:
                names[name] = pickle.loads(value)
    return names
