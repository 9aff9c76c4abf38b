"""What one cell says: plain text, an address, a phone number or a person's name."""

import re
import unicodedata
from urllib.parse import unquote

from daemon.model.addresses import normal_email, normal_phone

_INVISIBLE = re.compile("\x1b\\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]")
# How other tools keep a spreadsheet from computing a cell: '+1 415… and ="00123".
_GUARDED = re.compile(r"""'([=+\-@].*)|="([^"]*)\"""", re.S)
_NAMED_ADDRESS = re.compile(
    r"([^@<>]*|\"[^\"]*\" *|[^\s<>]+ *)[<(\[] *(?:mailto:)?([^\s<>()]+@[^\s<>()]+) *[>)\]]", re.I
)
_BETWEEN_ADDRESSES = re.compile(r":::|[\s;,|]+")
_BETWEEN_PHONES = re.compile(r":::|[;|\n]|,(?! *(?:x|ext))|/(?= *\+)", re.I)
_PHONE_LIKE = re.compile(r"'?\(?\+\d[\d ()./-]{6,25}")
_HONORIFICS = frozenset(
    """dhr dipl.-ing dott dr dra fr frau herr ing m mag mevr miss mlle mme mr mrs ms mx prof sig sir
    sr sra""".split()  # noqa: SIM905
)
_SUFFIXES = frozenset(["cfa", "cpa", "esq", "ii", "iii", "iv", "jr", "mba", "md", "msc", "phd", "pmp", "sr"])

# What exports and failed look-ups leave where a value is missing. "Null" and "None" are surnames.
PLACEHOLDERS = frozenset(
    ["-", "--", "–", "—", "n/a", "N/A", "#N/A", "#REF!", "#VALUE!", "NULL", "null", "\\N"]
)


def tidy(cell: str) -> str:
    """The text without padding, control characters or another tool's formula guard, accents composed."""
    if not cell.isprintable():
        cell = _INVISIBLE.sub("", cell.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "))
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell)
    cell = cell.strip()
    if cell.startswith(("'", "=")) and (guarded := _GUARDED.fullmatch(cell)):
        return guarded[1] or guarded[2]
    return cell


def tidy_row(cells: list[str]) -> list[str]:
    """`tidy` for each cell. Most rows need only trimming, and one look at the whole row shows that."""
    row = "|" + "|".join(trimmed := [cell.strip() for cell in cells])
    if row.isprintable() and "|'" not in row and "|=" not in row and unicodedata.is_normalized("NFC", row):
        return trimmed
    return [cell and tidy(cell) for cell in cells]


def read_email(cell: str) -> tuple[str, str | None]:
    """The cell's first address and the name beside it, if any. Raises ValueError with the reason."""
    try:
        return normal_email(cell), None
    except ValueError:
        if len(cell) > 1000:
            raise
        if named := _NAMED_ADDRESS.match(cell):
            name = named[1].strip(" \"'")
            return normal_email(named[2]), name if name and "@" not in name else None
        if cell[:7].lower() == "mailto:":
            cell = unquote(cell[7:].partition("?")[0])
        pieces = [piece.strip("\"'").rstrip(".") for piece in _BETWEEN_ADDRESSES.split(cell) if piece]
        # "ada quill@example.com" is a slip, and quill@example.com would be somebody else.
        if not pieces or not all("@" in piece for piece in pieces):
            raise
        return normal_email(pieces[0]), None


def read_phone(cell: str, country: str | None) -> str:
    return normal_phone(_BETWEEN_PHONES.split(cell, 1)[0], country)


def holds_email(cell: str) -> bool:
    if "@" not in cell and "%40" not in cell:
        return False
    try:
        read_email(tidy(cell))
    except ValueError:
        return False
    return True


def holds_phone(cell: str) -> bool:
    """Only the international format counts: bare digits may as well be an id or a revenue."""
    return _PHONE_LIKE.fullmatch(cell.strip()) is not None


def split_name(name: str) -> tuple[str | None, str | None]:
    """First and last name from "Dr. Ada Quill", "Quill, Ada" or "Ada Quill, PhD"."""
    if "@" in name:
        return None, None
    parts = [part for part in name.split(",") if part.strip(" .").replace(".", "").lower() not in _SUFFIXES]
    words = parts[-1].split() if len(parts) == 2 else " ".join(parts[:1]).split()
    titled = False
    while len(words) > 1 and words[0].rstrip(".").lower() in _HONORIFICS:
        words, titled = words[1:], True
    if not words:
        return None, None
    if len(parts) == 2:
        return " ".join(words), parts[0].strip() or None
    if titled and len(words) == 1:
        return None, words[0]
    return words[0], " ".join(words[1:]) or None
