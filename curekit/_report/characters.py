"""Text that any terminal shows and none obeys, and words that any shell passes on."""

import codecs
import re

SPELL_OUT = "curekit.spell_out"
"""The name of an encoding error handler that writes a missing character in ASCII."""

# Control characters, line separators, marks that reorder a line, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_BARE = re.compile(r"[\w+=:,./-]+", re.ASCII)
# What sh, PowerShell or cmd acts on even between double quotes.
_UNQUOTABLE = re.compile(r'["“”„$`%!]|\\\\|\\$')
_SPELLINGS = {
    "–": "-",
    "−": "-",
    "…": "...",
    "×": "x",
    "χ": "chi",
    "²": "^2",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
}


def printable(text: str, encoding: str = "utf-8") -> str:
    """`text` with escapes such as \\x1b for what a terminal would obey, or what `encoding` lacks."""
    return _UNSAFE.sub(lambda found: _escaped(found[0]), text).encode(encoding, SPELL_OUT).decode(encoding)


def shell_word(text: str) -> str | None:
    """`text` spelt so that sh, PowerShell and cmd all take it as it is, or None if there is no such spelling."""
    if not text or not text.isprintable() or _UNQUOTABLE.search(text):
        return None
    return text if _BARE.fullmatch(text) else f'"{text}"'


def _escaped(character: str) -> str:
    return character.encode("unicode_escape").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(each) or _escaped(each) for each in missing), error.end


codecs.register_error(SPELL_OUT, _spell_out)
