"""Users' text in a plot. Matplotlib would read `$` as mathematics, and warn of a missing glyph."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of every text that may hold a user's words."""

# Controls, surrogates, unassigned code points and line separators: XML or a font would refuse them.
_UNPRINTABLE = {"Cc", "Cs", "Cn", "Zl", "Zp"}


def shortened(text: str, width: int = 40) -> str:
    """One line of at most `width` characters. Labels tend to differ at their ends, so the middle goes."""
    line = "".join(
        _escaped(character) if unicodedata.category(character) in _UNPRINTABLE else character
        for character in " ".join(text.split())
    )
    tail = (width - 1) // 2
    return line if len(line) <= width else f"{line[: width - 1 - tail]}…{line[-tail:]}"


def distinct(labels: Sequence[str], width: int = 40) -> list[str]:
    """The labels, shortened. Those that would then read the same are numbered."""
    short = [shortened(label, width) for label in labels]
    return [
        f"{label} ({short[: position + 1].count(label)})" if short.count(label) > 1 else label
        for position, label in enumerate(short)
    ]


def supply_glyphs(texts: Iterable[Text]) -> None:
    """Add an installed font for each character that a text's own lacks, or else spell out its code."""
    for text in texts:
        families = list(text.get_fontfamily())
        known = _characters(font_manager.findfont(text.get_fontproperties()))
        for character in dict.fromkeys(text.get_text().replace("\n", "")):
            if ord(character) in known:
                continue
            if (family := _family_with(character)) is None:
                text.set_text(text.get_text().replace(character, _escaped(character)))
            elif family not in families:
                families.append(family)
        text.set_fontfamily(families)


def _escaped(character: str) -> str:
    return f"<U+{ord(character):04X}>"


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()  # Matplotlib's list of fonts can outlive a font


@cache
def _family_with(character: str) -> str | None:
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    # The last-resort font claims every character, and draws a box for each.
    for name in sorted({font.name for font in upright if "Last" not in font.name}):
        if ord(character) in _characters(font_manager.findfont(font_manager.FontProperties(family=[name]))):
            return name
    return None
