"""The event stream: it tells views when to read again, and whether the daemon is there."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from datetime import datetime

import anyio

from api.client import ApiError, Client, ClientError
from daemon.model.events import Event, EventQuery

_KEPT_EVENTS = 1000
_BUCKET_SECONDS = 5
_KEPT_BUCKETS = 3600 // _BUCKET_SECONDS
_RETRY_SECONDS = (0.25, 0.5, 1, 2, 5)

Listener = Callable[[Event | None], None]
"""Hears each event, and None when the connection comes or goes."""


class Feed:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._sends: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self.recent: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self.listeners: set[Listener] = set()
        self.is_live = False
        self.fault: ClientError | None = None
        self.retries = 0

    async def follow(self) -> None:
        """Listen for ever, taking up again after the last event heard."""
        while True:
            try:
                if not self.recent:
                    newest = await self._client.events(EventQuery(size=200, sort_order="desc"))
                    for event in reversed(newest):
                        self._hear(event)
                cursor = self.recent[-1].id if self.recent else None
                async for event in self._client.stream(cursor, self._opened):
                    self._hear(event)
            except ClientError as error:
                if isinstance(error, ApiError) and error.status == 400:
                    # The cursor is past retention, or from before a restore.
                    self.recent.clear()
                    self._sends.clear()
                self.is_live, self.fault = False, error
                self.retries += 1
                self._tell(None)
            await anyio.sleep(_RETRY_SECONDS[min(self.retries, len(_RETRY_SECONDS)) - 1])

    def sends(self, sequence_id: str, now: datetime, periods: int, seconds: int) -> list[int]:
        """How many sends were heard in each of the last few periods, oldest first."""
        totals, latest = [0] * periods, _bucket(now)
        for bucket, amount in self._sends.get(sequence_id, Counter()).items():
            age = max(0, latest - bucket) * _BUCKET_SECONDS // seconds
            if age < periods:
                totals[-1 - age] += amount
        return totals

    def _opened(self) -> None:
        self.is_live, self.fault, self.retries = True, None, 0
        self._tell(None)

    def _hear(self, event: Event) -> None:
        self.recent.append(event)
        if event.type == "step.sent" and event.data.sequence_id:
            buckets = self._sends[event.data.sequence_id]
            buckets[_bucket(event.timestamp)] += 1
            if len(buckets) > _KEPT_BUCKETS:
                del buckets[next(iter(buckets))]
        self._tell(event)

    def _tell(self, event: Event | None) -> None:
        for listener in self.listeners:
            listener(event)


def _bucket(moment: datetime) -> int:
    return int(moment.timestamp()) // _BUCKET_SECONDS
