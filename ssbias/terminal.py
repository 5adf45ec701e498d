"""Text as a terminal can show it."""

import re
import unicodedata
from typing import TextIO

# Control characters but tab and line feed, and the marks that make text run backwards.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_SPELLINGS = {"±": "+/-", "×": "x", "·": "*", "²": "^2", "½": "1/2", "√": "sqrt", "−": "-", "–": "-", "’": "'"}


def harmless(text: str) -> str:
    """Control characters, with which a name in a file could rewrite the screen, are shown as escapes."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def printable(text: str, stream: TextIO) -> str:
    """Harmless, and with the symbols that the stream's encoding lacks spelt out, as `sigma_R`."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return re.sub(r"[^\x00-\x7f]", lambda match: _within(encoding, match[0]), harmless(text))


def _within(encoding: str, character: str) -> str:
    if character.encode(encoding, "ignore").decode(encoding) == character:
        return character
    if greek := _GREEK.match(unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.title()
    plain = "".join(_SPELLINGS.get(part, part) for part in unicodedata.normalize("NFKD", character))
    unaccented = plain.encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or unaccented or character.encode("unicode_escape").decode()
