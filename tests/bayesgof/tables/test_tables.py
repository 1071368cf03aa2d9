"""Files as people save them give the same table as a clean one, or an error that names the cure."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bayesgof import GofError, read_table
from bayesgof.tables import sources

CLEAN = """größe (cm),n.obs,city,day
1234.5,3,Zürich,2024-01-13
-0.25,12000,São Paulo,2024-02-03
,7,New York,2024-03-25
17.0,1,Zürich,
"""
EXPECTED = pd.DataFrame(
    {
        "größe (cm)": [1234.5, -0.25, np.nan, 17],
        "n.obs": [3, 12000, 7, 1],
        "city": ["Zürich", "São Paulo", "New York", "Zürich"],
        "day": pd.to_datetime(["2024-01-13", "2024-02-03", "2024-03-25", None]).as_unit("us"),
    }
)
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def joined(rows, sep=","):
    return "".join(sep.join(row) + "\n" for row in rows)


def dates_as(pattern):
    days = EXPECTED.day.dt.strftime(pattern).fillna("")
    return joined(
        [ROWS[0], *([*row[:3], f'"{day}"'] for row, day in zip(ROWS[1:], days, strict=True))]
    )


def saved(method, table=EXPECTED, **options):
    content = io.BytesIO()
    getattr(table, method)(content, **options)
    return content.getvalue()


EUROPEAN = (
    CLEAN.replace(",", ";")
    .replace("1234.5", "1.234,5")
    .replace(".25", ",25")
    .replace("17.0", "17,0")
    .replace("12000", "12.000")
)
FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(sep): joined(ROWS, sep) for sep in ("\t", ";", "|", " , ")},
    **{
        f"missing {s}": CLEAN.replace("\n,7", f"\n{s},7")
        for s in ("NA", "N/A", "null", ".", "-", "#N/A", "NaN")
    },
    **{
        f: dates_as(f)
        for f in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y/%m/%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%dT00:00:00Z",
            "%m/%d/%Y 12:00 AM",
        )
    },
    "decimal commas": EUROPEAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("12000", '"12,000"'),
    "spaced thousands": CLEAN.replace("1234.5", "1\u202f234.5").replace("12000", "12'000"),
    "signs": CLEAN.replace("-0.25", "−0.25").replace("17.0", "+1.7E1"),
    "minus after the number": CLEAN.replace("-0.25", "0.25-"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "padded with zero bytes": CLEAN.replace("Zürich", "Zürich\0\0"),
    "row of units": joined([ROWS[0], ["cm", "(count)", "-", ""], *ROWS[1:]]),
    "fenced": f"```csv\n{CLEAN}```\n",
    "title": "Survey of 2024, final\n\n" + CLEAN,
    "padded title": "Survey,,,\nExported,2024-05-01,,\n,,,\n" + CLEAN,
    "title over semicolons": "Survey, final\n" + EUROPEAN,
    "comment": "# a,b,c,d\n" + CLEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n , ,,\n"),
    "blank columns": joined([["", *row[:2], "", *row[2:], ""] for row in ROWS]),
    "row names": joined([[f'"{k or ""}"', *row] for k, row in enumerate(ROWS)]),
    "write.table": joined(
        [[f'"{c}"' for c in ([k, *row] if k else row)] for k, row in enumerate(ROWS)], " "
    ),
    "decomposed accents": CLEAN.replace("ö", "o\u0308").replace("ü", "u\u0308", 1),
    "no last newline": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "excel": saved("to_excel", index=False),
    "excel with margins": saved("to_excel", startrow=3, startcol=2),
    "parquet": saved("to_parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form):
    assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version):
    table = EXPECTED.set_axis(["size", "n", "city", "day"], axis=1)
    found = read(saved("to_stata", table, write_index=False, version=version))
    assert_frame_equal(found.astype({"n": "int64", "day": table.day.dtype}), table)


def test_a_label_on_a_numeric_code_is_a_stray_word():
    table = pd.DataFrame({"age": [31, 45, 99, 28]})
    content = saved("to_stata", table, write_index=False, value_labels={"age": {99: "refused"}})
    with pytest.raises(GofError, match="row 3 has 'refused'"):
        read(content)
    assert read(content, na="refused").age.isna().tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("content", "message", "options", "first_column"),
    [
        ("a;b\n1.234;x\n2.500;y\n", "--decimal", {"decimal": ","}, [1234, 2500]),
        ("a\tb\n1,234\tx\n2,500\ty\n", "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ("a\n01/02/2024\n", "--date-order", {"date_order": "dmy"}, [pd.Timestamp("2024-02-01")]),
        ("T\n\na,b\n1,1\n2,2\nlost,3\n", "row 6 has 'lost'", {"text": ["a"]}, ["1", "2", "lost"]),
        ("a,b\nx,1\ny,2\nTotal,3\n", "--skip-footer", {"skip_footer": 1}, ["x", "y"]),
        ("2023,2024\n1,2\n3,4\n", "--header-row", {"header_row": 1}, [1, 3]),
        (
            "a\né\nü\n".encode() + b"\xa0\n",
            "--encoding",
            {"encoding": "latin-1", "skip_footer": 1},
            ["Ã©"],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    content, message, options, first_column
):
    with pytest.raises(GofError, match=message):
        read(content)
    assert read(content, **options).iloc[:, 0].tolist() == first_column


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no table"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells"),
        ("a,b\n1,2,5\n4,3,1\n", "Row 2 has 3 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "quote opens in row 2"),
        ("a\n2024-01-05\n2024-13-01\n", "row 3 has '2024-13-01'"),
        ("a\n13/01/2024\n14/01/2024\n01/15/2024\n", "row 4"),
        ("a;b\n1,5;1\n2,5;2\n3.5;3\n", "row 4 has '3.5'"),
        ("a\n5%\n7%\n9\n", "row 4"),
        ("a\n" + "<0.1\n" * 20 + "0.2\n0.3\n0.5\n", "row 2 has '<0.1'"),
        (b"PK\x03\x04 not a workbook", "damaged"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\r", "not a table"),
    ],
)
def test_faults_are_located(content, message):
    with pytest.raises(GofError, match=message):
        read(content)


def test_what_was_inferred_is_noted():
    table = read("Title\na,b,c\n5%,None,x\n12.5%,drug\n".encode("cp1252") + b"1%,drug,\xe9\n")
    assert table.a.tolist() == [0.05, 0.125, 0.01]
    assert table.b.tolist() == ["None", "drug", "drug"]
    notes = " ".join(table.attrs["notes"])
    assert all(
        part in notes for part in ("cp1252", "header is row 2", "by 100", "'None'", "Fewer cells")
    )


def test_other_scripts_codes_and_row_names():
    text = ",город,x\nа,Москва,-99.0\nб,Новосибирск,2\nв,Екатеринбург,3\n"
    table = read(text.encode("cp1251"), na=[-99])
    assert table.город.to_dict() == {"а": "Москва", "б": "Новосибирск", "в": "Екатеринбург"}
    assert table.x.isna().tolist() == [True, False, False]


def test_sheets_and_formulas():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for sheet, value in ((book.active, 1.234), (book.create_sheet("second"), "=1+1")):
        for row in (["a", "b"], [value, 1], [2.345, 2], [3, 3]):
            sheet.append(row)
    book.save(content)
    with pytest.raises(GofError, match="--sheet"):
        read(content.getvalue())
    assert read(content.getvalue(), sheet=1).a.tolist() == [1.234, 2.345, 3]
    assert read(content.getvalue(), sheet="second").a.isna().tolist() == [True, False, False]


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(GofError, match="too large"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(GofError, match="20,000 columns"):
        read(("x," * 30_000 + "\n") * 3)
    monkeypatch.setattr(sources, "MAX_BYTES", 10_000)
    with pytest.raises(GofError, match="too large"):
        read(gzip.compress(b"1,2\n" * 100_000))


PIECES = [
    *',,;\t\n\n\r"  ',
    "1",
    "2.5",
    "3,5",
    "1.234",
    "a",
    "é",
    "NA",
    "-",
    "%",
    "$",
    "(",
    "01/02/2024",
    "2024-02-30",
    "31.12.99",
    "1e999",
    "\x00",
    "TRUE",
    "5 May 2020",
    "9" * 25,
]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(PIECES), max_size=40).map(
        lambda parts: ("x,y\n" + "".join(parts)).encode()
    )
    | st.binary(max_size=60)
    | st.tuples(st.sampled_from(["excel", "parquet", "gzip", "utf-16"]), st.integers(0, 3000)).map(
        lambda cut: FORMS[cut[0]][: cut[1]]
    )
)
def test_any_bytes_give_a_table_or_one_of_our_errors(content):
    try:
        table = read(content)
    except GofError as error:
        assert len(str(error)) > 15
    else:
        assert not table.empty


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    st.sampled_from([",.", ";,", "\t."]),
)
def test_numbers_come_back_exactly(values, style):
    table = pd.DataFrame({"a": values, "b": 0.5})
    assert read(table.to_csv(index=False, sep=style[0], decimal=style[1])).a.tolist() == values
