"""Finds out how a text file is encoded."""

import codecs
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from daemon.importing.limits import UnreadableFile
from daemon.model.addresses import quoted

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áàâãçéêíóôõúü àèéìíòóùú àçèéíïòóúü åæøéóü åäöéüšž"
# Each code page's alphabets, without their ASCII letters. A tie goes to the earlier code page.
_LATIN_CODE_PAGES = {
    "cp1252": _WESTERN,
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž äöüßé",
    "cp1254": "âçğıîöşûüİ",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
}
_ICELANDIC = set("áðéíóúýþæö")
_GREEK_WORD = re.compile("[Α-Ω][α-ρσ-ωϊϋ]*[άέήίόύώ][α-ρσ-ωϊϋ]*ς?|[ΆΈΉΊΌΎΏ][α-ω]+")
_CYRILLIC_WORD = re.compile("[А-ЯЁІЇЄҐЂЈЉЊЋЏ][а-яёіїєґўђјљњћџ]+|[А-ЯЁІЇЄ]{2,}")
_EAST_ASIAN_CODE_PAGES = {"JP": "cp932", "CN": "gb18030", "KR": "cp949", "TW": "cp950"}
_OTHER_CODE_PAGES = [*_EAST_ASIAN_CODE_PAGES.values(), "cp1255", "cp1256", "cp874", "cp1251", "cp1253"]
_CODE_PAGE_OF_COUNTRY = {
    country: code_page
    for code_page, countries in {
        "cp1250": "AL BA CZ HR HU PL RO SI SK",
        "cp1251": "BG BY KZ MK RU UA",
        "cp1253": "CY GR",
        "cp1254": "TR",
        "cp1257": "EE LT LV",
    }.items()
    for country in countries.split()
}
_PUNCTUATION = re.compile("[\\s’‘“”„«»–—…•€£®™©°ºª´№]+")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE_LINES = 500

STRAY_BYTES = "paceline-stray-bytes"


class Encoding(NamedTuple):
    name: str
    errors: str = "strict"
    # What to tell the user, when the file itself does not settle the matter.
    doubt: str | None = None


def named_encoding(name: str) -> Encoding:
    try:
        b"a".decode(name, "ignore")
        name = codecs.lookup(name).name
        # No file is saved in these, and they can spell characters that cannot be stored.
        if name in ("utf-7", "unicode-escape", "raw-unicode-escape", "punycode"):
            raise LookupError
    except (LookupError, ValueError):
        raise UnreadableFile(
            f"{quoted(name)} is not an encoding. Use one such as utf-8, utf-16 or cp1250.", "encoding"
        ) from None
    return Encoding("utf-8-sig" if name == "utf-8" else name)


def detect_encoding(file: BinaryIO, country: str | None) -> Encoding:
    file.seek(0)
    start = file.read(4096)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return Encoding(name)
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(start) / 8 > low.count(0):
            return Encoding(name)

    lines, in_utf8, stray = _lines_outside_utf8(file)
    if not lines:
        return Encoding("utf-8-sig")
    if in_utf8 >= stray or start.startswith(codecs.BOM_UTF8):
        return Encoding("utf-8-sig", STRAY_BYTES, _doubt("UTF-8 with some cp1252 in it", lines, "cp1252"))
    code_page = _likeliest_code_page(lines, country)
    return Encoding(code_page, STRAY_BYTES, _doubt(code_page, lines, code_page))


def _doubt(reading: str, lines: list[bytes], code_page: str) -> str:
    word = next(_unusual_words(lines)).decode(code_page, "replace")
    return (
        f"The file does not name its encoding and was read as {reading}, which gives {quoted(word)}. "
        "If that is wrong, import it again with ?encoding= (such as cp1250), or save it as CSV UTF-8."
    )


def _lines_outside_utf8(file: BinaryIO) -> tuple[list[bytes], int, int]:
    """Sample lines that are not UTF-8, and how many characters are proper UTF-8 and how many are not."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    lines: list[bytes] = []
    in_utf8 = stray = 0
    at_end = False
    while not at_end and len(lines) < _SAMPLE_LINES:
        chunk = file.read(256 * 1024)
        at_end = not chunk
        text = decoder.decode(chunk, at_end)
        if text.isascii():
            continue
        stray_here = len(_STRAY_BYTE.findall(text))
        stray += stray_here
        in_utf8 += len(text) - len(text.encode("ascii", "ignore")) - stray_here
        if stray_here:
            found = (line for line in re.split("[\r\n]", text) if _STRAY_BYTE.search(line))
            lines += (line.encode("utf-8", "surrogateescape") for line in found)
    return lines[:_SAMPLE_LINES], in_utf8, stray


def _unusual_words(lines: list[bytes]) -> Iterator[bytes]:
    return (word for line in lines for word in _WORD.findall(line) if not word.isascii())


def _likeliest_code_page(lines: list[bytes], country: str | None) -> str:
    """The code page in which the most words are spelled with the letters of one language.

    Statistical detectors need running text. On a few names they often pick a neighbouring code page.
    """
    if country in _EAST_ASIAN_CODE_PAGES:
        return _EAST_ASIAN_CODE_PAGES[country]
    words = list(dict.fromkeys(_unusual_words(lines)))[:1000]
    candidates = [_CODE_PAGE_OF_COUNTRY.get(country or "", "cp1252"), *_LATIN_CODE_PAGES, "cp1253", "cp1251"]
    fit = {page: sum(_fit(word, page) for word in words) / len(words) for page in candidates}
    best = max(fit, key=fit.__getitem__)
    mostly_latin = sum(byte < 128 for word in words for byte in word) > sum(map(len, words)) / 2
    if fit[best] >= 0.7 or mostly_latin:
        return best
    from charset_normalizer import from_bytes  # Slow to load and seldom needed.

    guess = from_bytes(b" ".join(words), cp_isolation=_OTHER_CODE_PAGES).best()
    return guess.encoding if guess else best


def _fit(word: bytes, code_page: str) -> float:
    """From 0 to 1, how much the bytes look like a word when read in that code page."""
    try:
        parts = _PUNCTUATION.split(word.decode(code_page))
    except UnicodeDecodeError:
        return 0
    return min((_fit_of_letters(part, code_page) for part in parts if not part.isascii()), default=1)


def _fit_of_letters(word: str, code_page: str) -> float:
    if code_page == "cp1253":
        return 1 if _GREEK_WORD.fullmatch(word) else 0.5 * bool(_GREEK_WORD.fullmatch(word.title()))
    if code_page == "cp1251":
        return 1 if _CYRILLIC_WORD.fullmatch(word) else 0.5 * bool(_CYRILLIC_WORD.fullmatch(word.title()))
    accented = [letter for letter in word if not letter.isascii()]
    capital_inside = not word.isupper() and any(c.isupper() and not c.isascii() for c in word[1:])
    if capital_inside or len(accented) == len(word) > 2:
        return 0
    letters = {letter if letter == "İ" else letter.lower() for letter in accented}
    if any(letters <= set(alphabet) for alphabet in _LATIN_CODE_PAGES[code_page].split()):
        return 1
    # Icelandic has its letters where Turkish has ğ, ı and ş, and far fewer speakers.
    return 0.9 if code_page == "cp1252" and letters <= _ICELANDIC else 0


def _read_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _read_as_cp1252)
