"""What people call the things that events and messages refer to by id."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable

from api.client import ApiError, Client
from daemon.model.enrollments import Enrollment

_LOOKUPS_AT_ONCE = 25
_KEPT_NAMES = 20_000


def address_of(enrollment: Enrollment) -> str:
    return enrollment.contact_email or enrollment.contact_phone or "(erased)"


class Names:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._known: dict[str, str] = {}

    def of(self, id: str | None) -> str:
        return self._known.get(id, "…") if id else ""

    def note(self, id: str, name: str) -> None:
        self._known[id] = name
        if len(self._known) > _KEPT_NAMES:
            del self._known[next(iter(self._known))]

    async def learn(
        self,
        *,
        sequences: Iterable[str | None] = (),
        enrollments: Iterable[str | None] = (),
        accounts: Iterable[str | None] = (),
    ) -> bool:
        """Look up the first few unknown ids, which bounds the calls. Says whether that was all."""
        kinds = ((sequences, self._sequence), (accounts, self._account), (enrollments, self._enrollment))
        unknown = {id: find for ids, find in kinds for id in ids if id and id not in self._known}
        await asyncio.gather(*(self._learn(*lookup) for lookup in list(unknown.items())[:_LOOKUPS_AT_ONCE]))
        return len(unknown) <= _LOOKUPS_AT_ONCE

    async def _learn(self, id: str, find: Callable[[str], Awaitable[str]]) -> None:
        try:
            self.note(id, await find(id))
        except ApiError as error:
            if error.status not in (403, 404):
                raise
            self.note(id, id)

    async def _sequence(self, id: str) -> str:
        return (await self._client.sequence(id)).name

    async def _enrollment(self, id: str) -> str:
        return address_of(await self._client.enrollment(id))

    async def _account(self, id: str) -> str:
        return (await self._client.account(id)).label
