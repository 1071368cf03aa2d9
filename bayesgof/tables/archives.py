"""Undoing compression, and taking the one table out of a zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from bayesgof.tables.formats import not_read
from bayesgof.tables.options import Options, flag
from bayesgof.tables.sources import drained
from uresiduals.conventions.errors import InputError

_COMPRESSIONS = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# Documents that are zips, by a member that each has.
_DOCUMENTS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "META-INF/manifest.xml": "an OpenDocument file (such as .ods)",
    "Index/Document.iwa": "an Apple Numbers document",
}
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^/.]|~\$|Thumbs\.db$|desktop\.ini$)")
_ABOUT_THE_DATA = re.compile(
    r"(readme|licen[cs]e|codebook|citation).*|.*\.(md|pdf|docx?|html?|rtf|png|jpe?g|names|r|py|do)",
    re.IGNORECASE,
)
_MAX_LAYERS = 3


def _member(archive: zipfile.ZipFile, wanted: str | None, notes: list[str]) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not _CLUTTER.search(n)]
    tables = [name for name in names if wanted in (name, PurePosixPath(name).name)]
    if not tables:
        tables = [n for n in names if not _ABOUT_THE_DATA.fullmatch(PurePosixPath(n).name)] or names
    if not tables:
        raise InputError("The zip is empty.")
    if len(tables) > 1:
        listed = ", ".join(map(repr, tables[:10])) + (", ..." if len(tables) > 10 else "")
        raise InputError(
            f"The zip holds several files: {listed}. Choose one, as in {flag('sheet', tables[0])}."
        )
    if len(names) > 1:
        notes.append(f"Read {tables[0]!r} from the zip.")
    return tables[0]


def unpacked(content: bytes, options: Options, notes: list[str]) -> tuple[bytes, bool]:
    """What is inside, and whether the option `sheet` was used up in choosing a file."""
    wanted = None if options.sheet is None else str(options.sheet)
    chose = False
    try:
        for _ in range(_MAX_LAYERS):
            opener = next((f for mark, f in _COMPRESSIONS.items() if re.match(mark, content)), None)
            if opener is not None:
                content = drained(opener(io.BytesIO(content)))  # type: ignore[operator]
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    for member, what in _DOCUMENTS.items():
                        if member in archive.namelist():
                            raise not_read(what)
                    if "[Content_Types].xml" in archive.namelist():  # a workbook
                        break
                    name = _member(archive, wanted, notes)
                    if archive.getinfo(name).flag_bits & 1:
                        raise InputError("The zip has a password. Unpack it first.")
                    chose = chose or wanted in (name, PurePosixPath(name).name)
                    content = drained(archive.open(name))
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(
            f"The file is a workbook or compressed, but is damaged or cut short ({error}). "
            "Save or download it again."
        ) from None
    if not content:
        raise InputError("The file is empty.")
    return content, chose
