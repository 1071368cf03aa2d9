"""Finding a text file's encoding. What the file marks is trusted; a guess gets a note."""

import codecs
import re

from bayesgof.tables.formats import not_read
from bayesgof.tables.options import flag, quoted
from uresiduals.conventions.errors import InputError

# UTF-32 first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = [f"cp{page}" for page in (1250, 1251, 1253, 1255, 1256, 874, 932, 936, 949, 950)]
# Western text has no long runs of accented letters, and never uses these five bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"(?<![\x80-\xff])[\xc2-\xc5][\x80-\xbf](?![\x80-\xff])")
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,80}")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_PADDING = re.compile(rb'(?<!\x00)\x00+(?=[",;|\t\r\n]|\Z)')  # as fixed-width exports end a cell
_SAMPLE = 1 << 18


def _marked(content: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[:2000:2], content[1:2000:2]
    for zeros, other, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return name
    return None


def _undecodable(content: bytes, error: UnicodeDecodeError, name: str) -> InputError:
    line = content.count(b"\n", 0, error.start) + 1
    return InputError(
        f"Line {line:,} is not valid {name} text. Name the file's encoding, as in "
        f"{flag('encoding', 'cp1250')}, or save it again as UTF-8."
    )


def _code_page(content: bytes, error: UnicodeDecodeError) -> tuple[str, str]:
    """The likeliest Windows code page, and a note that shows a word as it was read."""
    sample = content[max(0, error.start - _SAMPLE // 2) :][:_SAMPLE]
    words = _WORD.findall(sample)
    name = "cp1252"
    if len(_UTF8_LETTER.findall(sample)) > len(words) / 4:  # a mixture would split groups in two
        raise _undecodable(content, error, "UTF-8")
    if _NOT_WESTERN.search(sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
        if guess is None:
            raise _undecodable(content, error, "UTF-8")
        name = guess.encoding
    example = quoted(words[0].decode(name, "replace"))
    return name, (
        f"The file is not UTF-8 and was read as {name}. If {example} looks wrong, set "
        "--encoding (encoding=)."
    )


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    name = encoding or _marked(content)
    if name is None and b"\x00" in content.rstrip(b"\x00")[:_SAMPLE]:
        content = _PADDING.sub(b"", content)
        if _CONTROL.search(content[:_SAMPLE]) or b"\x00" in content:
            raise not_read("binary, of an unknown kind")
    try:
        try:
            text = content.decode(name or "utf-8")
        except UnicodeDecodeError as error:
            if name is not None:
                raise
            name, note = _code_page(content, error)
            notes.append(note)
            text = content.decode(name)
    except UnicodeDecodeError as error:
        raise _undecodable(content, error, str(name)) from None
    except (LookupError, UnicodeError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    return text.lstrip("\ufeff").rstrip("\x1a\x00")
