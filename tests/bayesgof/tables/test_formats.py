"""Every format gives the table that the clean CSV gives, or a message that names the doubt."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesgof import GofError, read_table

CSV = b"mass,n,city,day\n1.234,3,Bern,2024-01-13\n,12,Oslo,2024-02-03\n2.5,7,Bern,\n"
STORED = Path(__file__).parent / "stored"


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def notes(table):
    return " ".join(table.attrs["notes"])


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def saved(table, method, **options):
    content = io.BytesIO()
    getattr(table, method)(content, **options)
    return content.getvalue()


def workbook(rows, **far_cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in far_cells.items():
        book.active[place] = value
    return saved(book, "save")


def column(cells, **options):
    return read(workbook([["a", "k"], *([cell, 1] for cell in cells)]), **options)


CLEAN = read(CSV)
LINES = CLEAN.to_json(orient="records", lines=True, date_format="iso")
RECORDS = [json.loads(line) for line in LINES.splitlines()]
FORMS = {
    **{
        orient: CLEAN.to_json(orient=orient, date_format="iso", indent=1)
        for orient in ("records", "columns", "index", "split")
    },
    "table": CLEAN.to_json(orient="table", index=False),
    "lines": LINES,
    "lines with gaps and a title": "Survey\r\n" + LINES.replace("\n", "\r\n\r\n{}\r\n"),
    "lines in UTF-16": LINES.encode("utf-16"),
    "wrapped": json.dumps({"title": "Survey", "result": {"count": 3, "rows": RECORDS}}),
    "lists": json.dumps({name: [record[name] for record in RECORDS] for name in CLEAN}),
    "rows": json.dumps([list(CLEAN), *(list(record.values()) for record in RECORDS)]),
    "JSON of text": LINES.replace("2.5", '"2,5"').replace("2024-01-13T00:00:00.000", "13 Jan 2024"),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"data/a.csv": CSV, "__MACOSX/data/._a.csv": b"\0", "README.txt": "Hello"}),
    "zip of semicolons": zipped({"A.CSV": b"Survey\n\n" + CSV.replace(b",", b";")}),
    "zip of gzip": zipped({"a.json.gz": gzip.compress(LINES.encode())}),
    "zip of a workbook": zipped({"a.xlsx": saved(CLEAN, "to_excel", index=False)}),
    "feather": saved(CLEAN, "to_feather"),
    "index repeats a column": saved(CLEAN.set_index(["n", "city"], drop=False), "to_parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form):
    assert_frame_equal(read(FORMS[form]), CLEAN)


def test_an_index_that_only_shares_a_name_is_kept():
    table = read(saved(CLEAN.set_axis(pd.Index([7, 8, 9], name="n")), "to_parquet"))
    assert (table["n (index)"].tolist(), table.n.tolist()) == ([7, 8, 9], [3, 12, 7])


@pytest.mark.parametrize(
    ("writer", "options"),
    [("sav", {}), ("sav", {"compress": True}), ("por", {}), ("xport", {"file_format_version": 5})],
)
def test_spss_and_sas(writer, options, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = CLEAN.astype({"city": object}).reindex([0, 1, 9, 2]).fillna({"city": ""})
    getattr(pyreadstat, f"write_{writer}")(table, str(tmp_path / "data"), **options)
    found = read_table(tmp_path / "data")
    assert_frame_equal(found.rename(columns=str.lower), CLEAN)
    assert "1 empty row" in notes(found)
    with pytest.raises(GofError, match="damaged"):
        read((tmp_path / "data").read_bytes()[:300])


def test_a_sas_data_set():
    """ReadStat's own command wrote it."""
    pytest.importorskip("pyreadstat")
    assert_frame_equal(read_table(STORED / "clean.sas7bdat.gz"), CLEAN.drop(columns="day"))


def test_value_labels(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"dose": [2, 1, 9, 2], "liking": [1, 2, 4, 5], "age": [1.234, 45, 99, 28]}),
        str(path),
        variable_value_labels={
            "dose": {1: "low", 2: "high", 9: "unknown"},
            "liking": {1: "not at all", 5: "very much"},
            "age": {99: "refused"},
        },
        missing_ranges={"dose": [9]},
    )
    with pytest.raises(GofError, match="row 3 has 'refused'"):
        read_table(path)
    table = read_table(path, na=["refused"], decimal=",")
    assert list(table.dose.cat.categories) == ["low", "high"]
    assert table.dose.isna().tolist() == [False, False, True, False]
    assert table.liking.tolist() == [1, 2, 4, 5]
    assert "'not at all' for 1" in notes(table)
    assert table.age.dropna().tolist() == [1.234, 45, 28]


def test_files_saved_by_r():
    """stored/make.R wrote them."""
    pytest.importorskip("rdata")
    assert_frame_equal(read_table(STORED / "clean.rds"), CLEAN)
    with pytest.raises(GofError, match="several tables: 'clean', 'classes'"):
        read_table(STORED / "workspace.RData")
    table = read_table(STORED / "workspace.RData", sheet="classes")
    assert list(table.index) == ["a", "b", "c"]
    assert list(table.dose.cat.categories) == ["low", "high"]
    assert table.dose.cat.ordered
    assert table.sex.tolist() == ["m", "f", "m"]
    assert table.scaled.tolist() == [-1, 0, 1]
    assert table.ok.tolist() == [True, pd.NA, False]
    assert table.time.iloc[0] == pd.Timestamp("2024-01-13 10:30")
    assert table.town.iloc[0] == "Zürich"
    assert np.isnan(table["count"].iloc[1])


@pytest.mark.parametrize(
    ("module", "content"), [("rdata", b"RDX3\nX\n"), ("pyreadstat", b"$FL2@(#)")]
)
def test_a_missing_extra_is_named(module, content, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(GofError, match=r"bayesgof\[formats\]"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [zipped({"a.csv": b"x\n1\n", "b": CSV}), json.dumps({"a": [{"x": 1}], "b": RECORDS})],
    ids=["zip", "json"],
)
def test_one_of_several_tables_is_chosen_by_name(content):
    with pytest.raises(GofError, match="--sheet"):
        read(content)
    assert_frame_equal(read(content, sheet="b"), CLEAN)


def test_formats_that_are_not_read_are_named(tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV)
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(tmp_path / "a.csv", "a.csv")
    database = sqlite3.connect(tmp_path / "a.db")
    CLEAN.to_sql("a", database)
    database.close()
    np.savez(tmp_path / "a.npz", np.ones(3))
    for content, name in [
        ((tmp_path / "a.tgz").read_bytes(), "tar archive"),
        ((tmp_path / "a.db").read_bytes(), "SQLite"),
        ((tmp_path / "a.npz").read_bytes(), "NumPy"),
        (pickle.dumps(CLEAN), "pickle"),
        (CLEAN.to_html(), "HTML"),
        (CLEAN.to_xml(parser="etree"), "XML"),
        (zipped({"META-INF/manifest.xml": "", "content.xml": ""}), "OpenDocument"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        ('[{"a": 1},\n{"a": 2,}]', "JSON, but line 2"),
        ('[{"a": 1, "a": 2}]', "'a' twice"),
        ("[1, 2, 3]", "no table"),
    ]:
        with pytest.raises(GofError, match=name):
            read(content)


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_stored_number_is_never_parsed_again(options):
    assert column([1.234, "4,5", 6.789, "1.000,5"], **options).a.tolist() == [
        1.234,
        4.5,
        6.789,
        1000.5,
    ]
    assert column([1.234, 2.345], **options).a.tolist() == [1.234, 2.345]
    assert read('[{"a": 1.234}, {"a": "4,5"}]', **options).a.tolist() == [1.234, 4.5]


def test_text_in_a_workbook_is_read_by_the_evidence_or_named():
    with pytest.raises(GofError, match=r"'3\.750' in row 2"):
        column(["3.750", "950"])
    assert read(workbook([["a", "b"], ["3.750", "1,5"], ["950", 2.5]])).a.tolist() == [3750, 950]
    assert column([3800, "3.750", 950]).a.tolist() == [3800, 3750, 950]
    assert column([3.8, "3,750", 0.95]).a.tolist() == [3.8, 3.75, 0.95]
    assert column([0.05, "7%"]).a.tolist() == [0.05, 0.07]
    with pytest.raises(GofError, match="'7%'"):
        column([5, "7%", 9])


def test_stray_cells_far_from_a_table_are_named_and_left_out():
    rows = [["a", "b"], *([k, k / 2] for k in range(5))]
    table = read(workbook(rows, A90000="checked", XFD3=1))
    assert_frame_equal(table, read(workbook(rows)))
    assert "XFD3 ('1'), A90000 ('checked')" in notes(table)
    assert len(read(workbook(rows, A900=5, B900=2.5))) == 6


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["181 mm", "186mm", "NA", "1,195.5 MM"], [181, 186, np.nan, 1195.5], "mm"),
        (["1 year", "2,5 years", "3 years"], [1, 2.5, 3], "years"),
        (["21.5 kg/m2", "30 kg/m2"], [21.5, 30], "kg/m2"),
        (["-3 °C", "4°C"], [-3, 4], "°C"),
        (["USD 12.50", "USD 7"], [12.5, 7], "USD"),
    ],
)
def test_numbers_with_a_unit(cells, values, unit):
    table = column(cells)
    np.testing.assert_array_equal(table.a, values)
    assert f"numbers in {unit};" in notes(table)


def test_units_that_differ_or_recur_are_named():
    with pytest.raises(GofError, match="numbers in mm, but row 11 has '18 cm'"):
        column([*(f"{k} mm" for k in range(9)), "18 cm"])
    assert "'2 h' and '30 min', and was read as groups" in notes(column(["2 h", "3 h", "30 min"]))
    assert "'5 mg', and was read as groups" in notes(column(["5 mg", "10 mg"] * 3))
    assert column(["1st", "2nd", "4th"]).attrs["notes"] == []


@pytest.mark.parametrize(
    "twin", ["female.", "Female", "fe male", "'female'", "fémale", "<b>female</b>", "femle", "F"]
)
def test_a_near_twin_of_a_level_is_named(twin):
    table = pd.DataFrame({"sex": ["male", "female"] * 10 + [twin], "k": 1})
    for content in (table.to_csv(), saved(table.astype("category"), "to_parquet")):
        assert repr(twin) in notes(read(content))


def test_levels_that_truly_differ_get_no_note():
    levels = ["male"] * 30 + ["female", "A+", "A-", "dose 1.5", "dose 15", "site 1", "site 2"]
    levels += ["married", "auto(l5)"] * 30 + ["unmarried", "auto(s5)"]
    assert column(levels).attrs["notes"] == []
