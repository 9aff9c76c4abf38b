"""What every resource shares: base structs, paging and partial updates."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from daemon.model.errors import invalid_shape

T = TypeVar("T")
S = TypeVar("S", bound=Struct)

Id = Annotated[str, Meta(min_length=1, max_length=200)]
CustomId = Annotated[str, Meta(min_length=1, max_length=50)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
Line = Annotated[str, Meta(max_length=1000)]
Url = Annotated[str, Meta(min_length=1, max_length=2000)]
Template = Annotated[str, Meta(max_length=256 * 1024)]
Count = Annotated[int, Meta(ge=0, le=1_000_000_000)]
Positive = Annotated[int, Meta(ge=1, le=1_000_000_000)]
Moment = Annotated[datetime, Meta(tz=True)]
Values = dict[str, Any]


class Input(Struct, forbid_unknown_fields=True):
    """What a user sends. A misspelt field is refused, not ignored."""


class View(Struct):
    """What the API answers. An older client can still read one that has gained a field."""


class Stored(View, kw_only=True):
    id: str
    created_at: datetime
    updated_at: datetime


class Deleted(View, kw_only=True):
    id: str
    deleted: bool = True


class PageQuery(Input, kw_only=True):
    page: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 1
    size: Annotated[int, Meta(ge=1, le=200)] = 50
    sort_by: Literal["created_at", "updated_at", "status"] = "created_at"
    sort_order: Literal["asc", "desc"] = "desc"


class Page(View, Generic[T], kw_only=True):
    items: list[T]
    total_count: int
    total_pages: int
    has_more: bool


def page_of(items: list[T], total: int, query: PageQuery) -> Page[T]:
    pages = -(-total // query.size)
    return Page(items=items, total_count=total, total_pages=pages, has_more=query.page < pages)


def shaped(value: object, shape: type[T]) -> T:
    """Check plain data against a type, with the API's error if it does not fit."""
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise invalid_shape(error) from None


def narrowed(value: Struct, shape: type[S], **more: object) -> S:
    """A `shape` made of the fields that `value` has too, and of `more`."""
    shared = {name: getattr(value, name) for name in shape.__struct_fields__ if hasattr(value, name)}
    return shape(**shared | more)


@dataclass(frozen=True)
class Patch(Generic[S]):
    """The fields of `shape` that a PATCH sent, as plain JSON."""

    shape: type[S]
    changes: dict[str, Any]

    def over(self, current: Struct) -> S:
        """`current` with the changes made. Nested objects are replaced whole."""
        kept = msgspec.to_builtins(narrowed(current, self.shape))
        return shaped(kept | self.changes, self.shape)
