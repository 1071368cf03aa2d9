"""Users' text in matplotlib: in a font that has its characters, or else as their code points."""

import functools
from collections.abc import Iterator
from typing import TypeVar

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.text import Text

from bayesgof.plots.panel import shortened
from uresiduals.conventions.records import printable

Drawn = TypeVar("Drawn", bound=Artist)

_OWN_FONT = "DejaVu Sans"  # it comes with matplotlib
_PLACEHOLDERS = ("Last Resort", "LastResort", ".LastResort")  # they have a box for everything


def _has_glyph(family: str, weight: str, character: str) -> bool:
    properties = font_manager.FontProperties(family=[family], weight=weight)
    try:
        font = font_manager.get_font(font_manager.findfont(properties, fallback_to_default=False))
    except (OSError, RuntimeError, ValueError):  # removed since it was listed, or only bitmaps
        return False
    return bool(font.get_char_index(ord(character)))


@functools.cache
def _family_with(character: str) -> str | None:
    """An installed font that has the character both plain and bold."""
    installed = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    for family in [_OWN_FONT, *sorted(installed, key=lambda name: ("Sans" not in name, name))]:
        if family.startswith(_PLACEHOLDERS):
            continue
        if _has_glyph(family, "normal", character) and _has_glyph(family, "bold", character):
            return family
    return None


def literal(text: object, limit: int = 60) -> str:
    """A user's text as matplotlib must be given it. Dollar signs are not mathematics, and a
    character that no font has is spelled as in <U+4F53>."""
    spelled = [
        each if each.isascii() or _family_with(each) else f"<U+{ord(each):04X}>"
        for each in printable(text)
    ]
    return shortened("".join(spelled), limit).replace("$", r"\$")


def _texts_in(artist: Artist) -> Iterator[Text]:
    """Asking an axis for its children would make it place its ticks, which is slow. Those with a
    user's words already exist."""
    if isinstance(artist, Text):
        yield artist
    children = (
        [artist.label, *artist.majorTicks] if isinstance(artist, Axis) else artist.get_children()
    )
    for child in children:
        yield from _texts_in(child)


def with_fonts(artist: Drawn) -> Drawn:
    """Give each text in the artist the fonts that its characters need, after the user's own."""
    for text in _texts_in(artist):
        needed = {_family_with(each) for each in text.get_text() if not each.isascii()}
        if needed:
            text.set_fontfamily([*rcParams["font.family"], *sorted(filter(None, needed))])
    return artist
