"""Telling a file's format from its first bytes, so that one we do not read can be named."""

import re

from uresiduals.conventions.errors import InputError

WORKBOOK = "an Excel workbook"
PARQUET = "Parquet"
FEATHER = "Feather"
STATA = "Stata data"
SPSS = "SPSS data"
SPSS_PORTABLE = "portable SPSS data"
SAS = "SAS data"
SAS_TRANSPORT = "SAS transport data"
R_DATA = "R data"

_READ = {
    WORKBOOK: rb"PK\x03\x04|\xd0\xcf\x11\xe0",  # any other zip has been unpacked or refused
    PARQUET: rb"PAR1\x15",
    FEATHER: rb"ARROW1\x00\x00",
    STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",  # the release, the byte order and a 1
    SPSS: rb"\$FL[23]@\(#\)",
    SPSS_PORTABLE: rb".{0,200}ASCII SPSS PORT FILE",
    SAS: rb".{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    R_DATA: rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_NOT_READ = {
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "a PNG image": rb"\x89PNG\r\n",
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II\*\x00|MM\x00\*",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a tar archive": rb".{257}ustar[\x00 ]",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "an SQLite database": rb"SQLite format 3\x00",
    "a DuckDB database": rb".{8}DUCK.\x00",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE) DB",
    "a dBase file": rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\x00",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC.{0,8}[\x00-\x08]",
    "an Arrow stream": rb"\xff\xff\xff\xff..\x00\x00",
    "an old Feather file": rb"FEA1\x00",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\* ",
    "a SAS catalog of formats": rb".{12}\xc2\xea\x81\x63",
}
_TEXT_NOT_READ = {
    "an HTML page": r"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|meta|table|div)[\s>]",
    "an XML document": r"\s*(<\?xml|<!doctype|<(\w+)[^<>]*>\s*<\w)",
    "an ARFF file": r"(\s*%[^\n]*\n)*\s*@relation\s",
    "a LaTeX table": r"(\s*%[^\n]*\n)*\s*\\begin\{",
    "R code from dput()": r"\s*structure\(list\(",
    "an SQL script": r"(\s*--[^\n]*\n)*\s*(create table|insert into|begin transaction)[\s;]",
    "a YAML document": r"(---\s*\n)?- \w+: ",
}
_HEAD = 4096


def not_read(what: str) -> InputError:
    return InputError(
        f"The file is {what}, and not a table in a format that is read. Save the data as CSV, "
        "Excel (.xlsx), JSON, Parquet, Stata, SPSS, SAS or R data."
    )


def binary_format(content: bytes) -> str | None:
    """One of the formats above, or None for what may be text."""
    head = content[:_HEAD]
    for name, signature in (_READ | _NOT_READ).items():
        if re.match(signature, head, re.DOTALL):
            if name in _NOT_READ:
                raise not_read(name)
            return name
    return None


def refuse_other_text(text: str) -> None:
    for name, signature in _TEXT_NOT_READ.items():
        if re.match(signature, text[:_HEAD], re.IGNORECASE):
            raise not_read(name)
