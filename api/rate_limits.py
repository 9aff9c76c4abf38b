"""A tenant's calls in any 60 seconds. Each node counts those that it serves."""

from collections import defaultdict, deque

from api.routing import Route
from daemon.model.clock import MINUTE, SECOND, Clock, Instant
from daemon.model.errors import RateLimited
from daemon.model.tenants import Caller, Limits

_EXTRA = {"enroll": "enroll_calls_per_minute", "test_send": "test_sends_per_minute"}


class RateLimits:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._calls: defaultdict[tuple[str, str], deque[Instant]] = defaultdict(deque)

    def admit(self, route: Route, caller: Caller, limits: Limits) -> None:
        """Count this call, or refuse it. One that is refused counts toward nothing."""
        if route.stops:
            return
        # The operator must be able to look into a tenant that is flooding its own limit.
        names = [] if caller.is_admin else ["requests_per_minute"]
        if route.limit:
            names.append(_EXTRA[route.limit])
        ceilings = {name: limit for name in names if (limit := getattr(limits, name)) is not None}
        # Setting the wall clock neither locks a tenant out nor forgives it.
        now = self._clock.instant() - self._clock.skew()
        waits = [(self._wait((caller.tenant_id, name), most, now), name) for name, most in ceilings.items()]
        wait, name = max(waits, default=(0, ""))
        if wait:
            seconds = -(-wait // SECOND)
            message = f"This tenant has reached its {name} of {ceilings[name]}. Try again in {seconds} s."
            raise RateLimited(message, seconds)
        for name in ceilings:
            self._calls[caller.tenant_id, name].append(now)

    def _wait(self, counter: tuple[str, str], limit: int, now: Instant) -> int:
        calls = self._calls[counter]
        while calls and calls[0] <= now - MINUTE:
            calls.popleft()
        return calls[-limit] + MINUTE - now if len(calls) >= limit else 0
