"""A received mail taken apart. Any bytes give a `Mail`; nothing here raises."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from email.errors import MessageError
from email.header import decode_header
from email.message import Message
from email.parser import BytesParser
from email.policy import Compat32
from email.utils import parsedate_to_datetime

from daemon.inbound.text import MAX_TEXT, decode, html_to_text, storable

ADDRESS = re.compile(r"(?<![\w.+%=?'&/-])\w[\w.+%=?'&/-]{0,127}@[\w-]{1,63}(?:\.[\w-]{1,63}){1,8}")
# The words of a mail come before its attachments, so its start is enough.
MAX_READ = 1024 * 1024

_MESSAGE_ID = re.compile(r"<([^<>\s]{1,500})>")
_ENCLOSURES = ("message/rfc822", "message/global", "text/rfc822-headers", "message/global-headers")
_MAX_HEADER = 20_000
_MAX_PARTS = 200
_MAX_LINES = 20_000
# What the standard library raises on malformed parameters, charsets and nesting.
_MALFORMED = (MessageError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


class _RawHeaders(Compat32):
    """Hands headers over as they came, also those with 8-bit bytes."""

    def header_fetch_parse(self, name: str, value: str) -> str:
        return value[:_MAX_HEADER]


_PARSER = BytesParser(policy=_RawHeaders())


@dataclass(frozen=True)
class Mail:
    #: By lower-case name, decoded; the first where one repeats.
    headers: dict[str, str]
    content_type: str
    #: Lower case, or empty where `From` holds no address.
    sender: str
    #: What a reader sees, quotes included.
    text: str
    #: Machine-readable parts by MIME subtype, such as `delivery-status`.
    reports: dict[str, str]
    #: The start of an attached message, headers first.
    enclosed: str

    def header(self, name: str) -> str:
        return self.headers.get(name, "")

    @property
    def subject(self) -> str:
        return self.header("subject")

    @property
    def message_id(self) -> str | None:
        return next(iter(message_ids(self.header("message-id"))), None)

    @property
    def references(self) -> list[str]:
        """The ids of the mails that this one answers, nearest first."""
        nearest = message_ids(self.header("in-reply-to"))
        return list(dict.fromkeys(nearest + message_ids(self.header("references"))[::-1]))[:100]

    @property
    def date(self) -> datetime | None:
        try:
            written = parsedate_to_datetime(self.header("date"))
            return (written if written.tzinfo else written.replace(tzinfo=UTC)).astimezone(UTC)
        except (ValueError, OverflowError, IndexError):
            return None


def addresses(text: str) -> list[str]:
    """Every address in the text, once, in lower case."""
    return list(dict.fromkeys(found.lower() for found in ADDRESS.findall(text)))


def message_ids(header: str) -> list[str]:
    """The ids in a header, in angle brackets even where the sender left those out."""
    found = _MESSAGE_ID.findall(header) or [word for word in header.split() if "@" in word[:500]]
    return [f"<{one.strip('<>,')[:500]}>" for one in found]


def parse(raw: bytes) -> Mail:
    """Takes apart a whole mail, or its headers alone."""
    raw = raw[:MAX_READ].removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n")
    raw = b"\n".join(raw.split(b"\n", _MAX_LINES)[:_MAX_LINES])
    try:
        return _take_apart(_PARSER.parsebytes(raw))
    except _MALFORMED:
        # The structure is beyond repair, but headers and words still say who answered.
        head, *body = re.split(rb"\r?\n\r?\n", raw, maxsplit=1)
        head = re.sub(rb"(?im)^content-", b"x-content-", head)
        return _take_apart(_PARSER.parsebytes(b"\n\n".join([head, *body])))


def _take_apart(message: Message) -> Mail:
    headers: dict[str, str] = {}
    for name, value in message.items()[:500]:
        headers.setdefault(name.lower(), _header_text(value))
    texts: list[str] = []
    reports: dict[str, str] = {}
    enclosed = ""
    for _, part in zip(range(_MAX_PARTS), _parts(message), strict=False):
        content_type = part.get_content_type()
        if content_type in _ENCLOSURES:
            enclosed = enclosed or _flattened(part)
        elif content_type.startswith("message/"):
            subtype = part.get_content_subtype().removeprefix("global-")
            reports.setdefault(subtype, _flattened(part))
        elif content_type == "text/html":
            texts.append(html_to_text(_body(part)))
        elif content_type == "text/plain" or content_type.startswith("multipart/"):
            texts.append(_body(part))
    return Mail(
        headers=headers,
        content_type=message.get_content_type(),
        sender=_sender(headers.get("from", "")),
        text="\n".join(texts)[:MAX_TEXT].strip(),
        reports=reports,
        enclosed=enclosed[:MAX_TEXT],
    )


def _sender(header: str) -> str:
    # A display name may itself look like an address, so one in angle brackets wins.
    bracketed = addresses(" ".join(re.findall(r"<([^<>]*)>", header)))
    return bracketed[-1] if bracketed else next(iter(addresses(header)), "")


def _children(part: Message) -> list[Message]:
    payload = part.get_payload() if part.is_multipart() else []
    return [child for child in payload if isinstance(child, Message)]


def _parts(part: Message) -> Iterator[Message]:
    """The mail's own parts: one of each set of alternatives, and nothing from inside an attached mail."""
    if part.get_content_maintype() != "multipart" or not part.is_multipart():
        yield part
        return
    children = _children(part)
    if part.get_content_subtype() == "alternative":
        plain = [one for one in children if one.get_content_type() == "text/plain" and _body(one).strip()]
        reports = [one for one in children if one.get_content_maintype() == "message"]
        children = plain[:1] + reports if plain else children
    for child in children:
        yield from _parts(child)


def _body(part: Message) -> str:
    data = part.get_payload(decode=True)
    text = decode(data, part.get_content_charset()) if isinstance(data, bytes) else ""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _flattened(part: Message) -> str:
    """A `message/*` part as text again, which the parser has split into blocks of headers."""
    if not part.is_multipart():
        return _body(part)
    blocks = []
    for block in _children(part)[:_MAX_PARTS]:
        fields = "".join(f"{name}: {_header_text(value)}\n" for name, value in block.items()[:500])
        blocks.append(f"{fields}\n{_flattened(block)}")
    return "\n".join(blocks)[:MAX_TEXT]


def _header_text(value: str) -> str:
    text = " ".join(decode(value.encode("utf-8", "surrogateescape")).split())
    # Each run of encoded words is decoded alone, so raw UTF-8 beside one survives.
    return storable(re.sub(r"(?:=\?[^?\s]{1,40}\?[bBqQ]\?[^?]{0,1000}\?=(?: (?==\?))?)+", _words, text))


def _words(match: re.Match[str]) -> str:
    try:
        pieces = decode_header(match[0])
    except _MALFORMED:
        return match[0]
    words = "".join(one if isinstance(one, str) else decode(one, charset) for one, charset in pieces)
    return " ".join(words.splitlines())
