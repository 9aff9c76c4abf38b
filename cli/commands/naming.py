"""Finding what a user has named."""

import difflib
import shlex
from collections.abc import Awaitable
from typing import Annotated, TypeVar

from cyclopts import Parameter

from api.client import ApiError, Client, every
from cli.settings import SetupError
from daemon.model.sequences import Sequence, SequenceQuery

T = TypeVar("T")

SequenceName = Annotated[str, Parameter(help="The sequence's id, custom id or name.")]


class NoSuchSequence(SetupError):
    pass


async def if_found(call: Awaitable[T]) -> T | None:
    try:
        return await call
    except ApiError as error:
        # An unknown tenant is a 404 too, but of its own header.
        if error.status == 404 and error.field is None:
            return None
        raise


async def find_sequence(client: Client, name: str) -> Sequence:
    """By id or custom id, else by name. Two of the same name are never guessed between."""
    if not name.strip():
        raise NoSuchSequence("name a sequence: `paceline status` lists them")
    if found := await if_found(client.sequence(name)):
        return found
    for archived in (False, True):
        named = await every(client.sequences, SequenceQuery(name=name.strip(), archived=archived))
        if len(named) > 1:
            choices = ", ".join(f"{each.custom_id or each.id} ({each.status})" for each in named[:10])
            raise SetupError(f"{len(named)} sequences are named {name!r}: give one of {choices}")
        if named:
            return await client.sequence(named[0].id)
    recent = (await client.sequences(SequenceQuery(size=200))).items
    known = {known.lower(): known for each in recent for known in (each.name, each.custom_id) if known}
    near = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"did you mean {known[near[0]]!r}?" if near else "`paceline status` lists them"
    raise NoSuchSequence(f"there is no sequence {name!r}: {hint}")


def typed_as(sequence: Sequence) -> str:
    """How to name it in a command that we suggest."""
    return shlex.quote(sequence.custom_id or sequence.id)
