"""Labels, missing codes, times, long numbers and indexes are kept, or a note tells."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesgof import GofError, fit, read_table

STORED = Path(__file__).parent / "stored"


def notes(table):
    return " ".join(table.attrs["notes"])


def from_text(text, **options):
    return read_table(io.StringIO(text), **options)


def from_parquet(table):
    return read_table(io.BytesIO(table.to_parquet()))


@pytest.fixture(params=["stata", "spss"])
def labelled(request, tmp_path):
    def write(codes, labels):
        table = pd.DataFrame({"v": codes, "other": 1.5})
        path = tmp_path / "data"
        if request.param == "stata":
            table.to_stata(path, write_index=False, value_labels={"v": labels})
        else:
            pyreadstat = pytest.importorskip("pyreadstat")
            pyreadstat.write_sav(table, str(path), variable_value_labels={"v": labels})
        return path

    return write


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ([0, 1, 2, 0], {0: "none"}),
        ([0, 120, 300, 0], {0: "none"}),
        ([0, 5, 7, 9], {0: "-"}),
        ([1, 4, 7, 3], {1: "never", 7: "always"}),
        ([1, 2, 3, 12], {12: "10"}),
        ([1, 2, 3, 4], {1: "low", 2: "mid", 3: "high"}),
        ([1, 2, 2, 1], {1: "same", 2: "same"}),
    ],
)
def test_a_label_never_removes_or_changes_a_number(labelled, codes, labels):
    table = read_table(labelled(codes, labels))
    assert table.v.tolist() == codes
    assert "labels" in notes(table)


def test_a_label_for_no_answer_is_asked_about_only_if_the_column_is_used(labelled):
    path = labelled([31, -9, 45], {-9: "missing"})
    with pytest.raises(GofError, match="row 2 has 'missing', the label of -9"):
        read_table(path)
    assert notes(read_table(path, columns=["other"])) == ""
    for code in ("missing", "-9"):
        np.testing.assert_array_equal(read_table(path, na=[code]).v, [31, np.nan, 45])
    assert read_table(path, text=["v"]).v.tolist() == ["31", "missing", "45"]


def test_labels_on_every_code_give_groups_and_none_is_lost(labelled):
    table = read_table(labelled([2, 0, 1], {0: "none", 1: "NA", 2: "EU"}))
    assert table.v.tolist() == ["EU", "none", "NA"]
    assert list(table.v.cat.categories) == ["none", "NA", "EU"]


@pytest.mark.parametrize(
    ("writer", "display"),
    [("sav", "TIME8"), ("sav", "DTIME11"), ("sav", "TIME11.2"), ("xport", "TIME8.")],
)
def test_a_duration_keeps_its_days_and_its_sign(writer, display, tmp_path):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{writer}")
    seconds = [90.5, 200_000, -60]
    write(pd.DataFrame({"t": seconds}), str(tmp_path / "a"), variable_format={"t": display})
    table = read_table(tmp_path / "a")
    assert table.t.tolist() == seconds
    assert "number of seconds" in notes(table)


@pytest.mark.parametrize(
    ("writer", "display"), [("sav", "DATE11"), ("sav", "DATETIME22"), ("xport", "DATETIME19.")]
)
def test_a_date_keeps_its_hours(writer, display, tmp_path):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{writer}")
    times = pd.to_datetime(["2021-03-04 17:45:10", "1950-01-01 00:00:00"])
    write(pd.DataFrame({"t": times}), str(tmp_path / "a"), variable_format={"t": display})
    assert read_table(tmp_path / "a").t.tolist() == times.tolist()


def test_statas_years_months_and_durations():
    days = pd.to_datetime(["1960-01-01 01:00", "1960-01-03 00:00"])
    content = io.BytesIO()
    pd.DataFrame({"year": days, "month": days, "stay": days}).to_stata(
        content, write_index=False, convert_dates={"year": "ty", "month": "tm", "stay": "tc"}
    )
    table = read_table(io.BytesIO(content.getvalue().replace(b"%tc\0\0\0\0\0", b"%tcHH:MM")))
    assert table.year.tolist() == [1960, 1960]
    assert table.stay.tolist() == [3_600_000, 172_800_000]
    assert "Each month in month" in notes(table)


@pytest.fixture(scope="module")
def from_r():
    """stored/make.R wrote it."""
    pytest.importorskip("rdata")
    return read_table(STORED / "meanings.rds", sheet="meanings")


@pytest.mark.parametrize(
    ("name", "values", "note"),
    [
        ("region", ["NA", "EU", None], "In region, 'NA' is a group"),
        ("code", [7, 10, None], "code is text in the file"),
        ("answer", ["yes", "NA", "no"], "answer has NA as a level"),
        ("stay", [1, 30, None], "number of hours"),
        ("counts.1", [1, None, 3], ""),
        ("flags", [False, None, True], ""),
        ("inner.u", [0.5, 1.5, None], ""),
        ("roman", [1, 2, 3], "class 'roman'"),
        ("income", [1.5, None, None], ""),
        ("visits", [0, 4, 9], "'none' for 0"),
        ("sex", ["male", "female", "male"], ""),
    ],
)
def test_r_columns(from_r, name, values, note):
    assert [None if pd.isna(value) else value for value in from_r[name]] == values
    assert note in notes(from_r)


def test_r_times_keep_their_zone(from_r):
    clock = pd.to_datetime(["2020-01-01 00:00:00", "2020-07-01 12:30:15", None])
    assert from_r.tokyo.tolist() == clock.tz_localize("Asia/Tokyo").tolist()
    assert from_r.tokyo.dt.hour[0] == 0
    assert from_r.parsed.tolist() == clock.tz_localize("America/New_York").tolist()
    assert "for local, so its times are in UTC" in notes(from_r)


def test_r_columns_of_one_name_and_a_matrix_as_the_table(from_r):
    assert from_r["x"].to_numpy().T.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert "2 columns are named 'x'" in notes(from_r)
    grid = read_table(STORED / "meanings.rds", sheet="grid")
    assert (list(grid.index), list(grid.columns)) == (["p", "q"], ["a", "b"])
    np.testing.assert_array_equal(grid, [[1, 3], [np.nan, 4]])


@pytest.mark.parametrize("first", [2**53, 10**18, 10**22])
def test_long_identifiers_stay_distinct(first):
    ids = [first, first + 1, None] * 3
    rows = [{"y": k**2, "id": each} for k, each in enumerate(ids)]
    tables = [
        from_text(json.dumps(rows)),
        from_text(re.sub(r"(\d{16,})", r"\1.0", json.dumps(rows))),
        from_text(
            "y,id\n" + "".join(f"{k**2},{f'{n}.0' if n else ''}\n" for k, n in enumerate(ids))
        ),
        from_text("y,id\n" + "".join(f"{row['y']},{row['id'] or ''}\n" for row in rows)),
    ]
    if first < 2**63:
        tables.append(from_parquet(pd.DataFrame(rows, dtype=object)))
    for table in tables:
        assert [int(each) for each in table.id.dropna()] == [first, first + 1] * 3
        np.testing.assert_allclose(fit("y ~ C(id)", table).params.iloc[:2], [15, 7])


@pytest.mark.parametrize("form", ["split", "columns", "parquet"])
def test_an_unnamed_index_is_kept_or_named(form):
    def read(index):
        table = pd.DataFrame({"y": [1.5, 2.5]}, index)
        return from_parquet(table) if form == "parquet" else from_text(table.to_json(orient=form))

    assert list(read(["Bern", "Oslo"]).index) == ["Bern", "Oslo"]
    assert "index (2019, ...) was left out" in notes(read([2019, 2021]))
    assert notes(read([0, 1])) == ""


@pytest.mark.parametrize(
    ("names", "orient", "outside"),
    [
        (["1990", "2000"], "columns", "columns"),
        (["0", "1"], "columns", "columns"),
        (["1990", "2000"], "index", "rows"),
    ],
)
def test_json_with_numbered_columns_is_upright(names, orient, outside):
    table = pd.DataFrame([[1, 2], [3, 4], [5, 6]], columns=names)
    found = from_text(table.to_json(orient=orient))
    pd.testing.assert_frame_equal(found, table)
    assert f"were taken as {outside}" in notes(found)


def test_json_times_durations_and_text():
    table = pd.DataFrame(
        {
            "t": pd.date_range("2020-01-01", periods=2, tz="Asia/Tokyo"),
            "stay": pd.to_timedelta(["30h", "-90s"]),
            "region": ["NA", "EU"],
        }
    )
    found = from_text(table.to_json(orient="table"))
    assert found.stay.tolist() == table.stay.tolist()
    assert "are in UTC, and not in Asia/Tokyo" in notes(found)
    assert "the text 'NA' was read as missing" in notes(found)
    assert "converted to UTC" in notes(from_text('[{"t": "2020-01-01T00:00:00+09:00"}]'))
    with pytest.raises(GofError, match=r"'a\.b' twice"):
        from_text('[{"a": {"b": 1}, "a.b": 2}]')
