"""From what was sent to the structs that routes take. Whatever does not fit is refused by name."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import cache
from typing import Any, get_args, get_origin

import msgspec
from msgspec import Struct, inspect

from daemon.model.common import Input, Patch, shaped
from daemon.model.errors import Invalid, invalid_shape

MAX_DEPTH = 32
_LARGEST_NUMBER = 2**63 - 1
# Far enough from the ends of the calendar that no delay or time zone can run past them.
_YEARS = range(1000, 9001)
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
# In a URL, a plus sign that was not escaped arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")

Place = tuple[str | int, ...]


class NoFields(Input):
    """What a route without a body or a query accepts."""


def is_storable(text: str) -> bool:
    """Whether Postgres and UTF-8 can hold it."""
    return _UNSTORABLE.search(text) is None


def decode_body(raw: bytes, shape: Any) -> Any:
    sent = _parse(raw)
    _check_plain(sent, ())
    if get_origin(shape) is not Patch:
        return _in_utc(shaped(sent, shape), ())
    (whole,) = get_args(shape)
    _in_utc(shaped(sent, partial(whole)), ())
    return Patch(whole, sent)


def decode_query(pairs: Iterable[tuple[str, str]], shape: type[Struct]) -> Any:
    kinds = kinds_of_fields(shape)
    sent: dict[str, Any] = {}
    for name, text in pairs:
        if inspect.ListType in kinds.get(name, ()):
            sent.setdefault(name, []).append(text)
        elif name in sent:
            raise Invalid(f"{name} is given more than once. Give it one value.", name)
        elif inspect.DateTimeType in kinds.get(name, ()):
            sent[name] = _LOST_PLUS.sub(r"\1+\2", text)
        else:
            sent[name] = text
    _check_plain(sent, ())
    try:
        query = msgspec.convert(sent, shape, strict=False)
    except msgspec.ValidationError as error:
        raise invalid_shape(error) from None
    _check_plain(msgspec.structs.asdict(query), ())
    return _in_utc(query, ())


@cache
def partial(shape: type[Struct]) -> type[Struct]:
    """`shape` with every field optional: the body of a PATCH."""
    fields = [
        (field.name, field.type, msgspec.field(default=msgspec.UNSET, name=field.encode_name))
        for field in msgspec.structs.fields(shape)
    ]
    name = shape.__name__.removeprefix("New").removesuffix("Fields")
    return msgspec.defstruct(f"{name}Patch", fields, bases=(Input,), kw_only=True)


@cache
def kinds_of_fields(shape: type[Struct]) -> dict[str, set[type]]:
    def kinds(info: inspect.Type) -> set[type]:
        if isinstance(info, inspect.Metadata):
            return kinds(info.type)
        if isinstance(info, inspect.UnionType):
            return {kind for member in info.types for kind in kinds(member)}
        return {type(info)}

    return {f.encode_name: kinds(inspect.type_info(f.type)) for f in msgspec.structs.fields(shape)}


def _parse(raw: bytes) -> Any:
    # The standard parser lets a lone surrogate through, so the error can name the field that has it.
    try:
        sent = json.loads(raw.decode("utf-8-sig")) if raw.strip() else None
    except UnicodeDecodeError:
        raise Invalid("The body is not UTF-8. Send JSON in that encoding.") from None
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise Invalid(f"The body is not valid JSON ({error.msg}: {where}). Correct it there.") from None
    except RecursionError:
        raise Invalid(f"The body is nested too deeply. Use at most {MAX_DEPTH} levels.") from None
    except ValueError:
        raise Invalid("The body holds a number with too many digits. Send it as a string.") from None
    return {} if sent is None else sent


def _check_plain(value: object, place: Place) -> None:
    if isinstance(value, str):
        if not is_storable(value):
            raise _invalid(place, "holds a NUL or half of a surrogate pair. Remove that character.")
    elif isinstance(value, int | float):
        if not abs(value) <= _LARGEST_NUMBER:  # written so that NaN fails too
            raise _invalid(place, "is not a number that fits in 64 bits. Send a smaller one, or a string.")
    elif value and len(place) >= MAX_DEPTH:
        raise _invalid(place[:1], f"is nested too deeply. Use at most {MAX_DEPTH} levels.")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _check_plain(item, (*place, index))
    elif isinstance(value, dict):
        for key, item in value.items():
            _check_plain(key, place)
            _check_plain(item, (*place, key))


def _in_utc(value: Any, place: Place) -> Any:
    """The same value with its times in UTC. Refuses dates that arithmetic would overflow on."""
    if isinstance(value, date):
        if value.year not in _YEARS:
            raise _invalid(place, f"is out of range. Use a year from {_YEARS[0]} to {_YEARS[-1]}.")
        return value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value
    if isinstance(value, list):
        return [_in_utc(item, (*place, index)) for index, item in enumerate(value)]
    if isinstance(value, Struct):
        for name, sent_as in zip(value.__struct_fields__, value.__struct_encode_fields__, strict=True):
            if isinstance(item := getattr(value, name), date | list | Struct):
                msgspec.structs.force_setattr(value, name, _in_utc(item, (*place, sent_as)))
    return value


def _invalid(place: Place, fault: str) -> Invalid:
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")
    return Invalid(f"{field or 'The request'} {fault}", field or None)
