"""Status 1 means misfit, so nothing else may end with it."""

import pytest
from click.testing import CliRunner

from bayesgof.command.cli import main
from tests.cases import DATA


@pytest.mark.parametrize(
    ("place", "error", "status", "words"),
    [
        ("bayesgof.tables.archives.unpacked", MemoryError, 3, "Out of memory"),
        ("patsy.dmatrix", MemoryError, 3, "Out of memory"),
        ("bayesgof.tables.archives.unpacked", ZeroDivisionError, 3, "no verdict"),
        ("bayesgof.tables.archives.unpacked", EOFError, 3, "no verdict"),
        ("bayesgof.tables.archives.unpacked", KeyboardInterrupt, 130, "Interrupted"),
    ],
)
def test_a_failure_is_not_a_misfit(place, error, status, words, monkeypatch):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(place, fail)
    arguments = ["check", str(DATA / "mandible.csv"), "--formula", "length ~ age", "--strict"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == status
    assert words in result.stderr
