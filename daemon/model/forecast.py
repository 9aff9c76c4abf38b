"""What a sequence will send, and when."""

import datetime
from typing import Annotated

from msgspec import Meta, field

from daemon.model.common import Input, Line, View
from daemon.model.waiting import Reason


class ForecastQuery(Input, kw_only=True):
    start: Line | None = field(default=None, name="from")
    """A time, or a date in the throttle's zone. A draft is taken to launch then."""
    days: Annotated[int, Meta(ge=1, le=3650)] | None = None
    """How many days to list. The totals always cover the whole run."""
    detail: bool = False


class ForecastDay(View, kw_only=True):
    date: datetime.date
    sends: int
    by_step: dict[str, int]
    """By the step's position."""
    by_account: dict[str, int]


class ForecastSend(View, kw_only=True):
    at: datetime.datetime
    contact_email: str | None
    step_position: int
    send_account_id: str


class Forecast(View, kw_only=True):
    total_sends: int
    finishes_at: datetime.datetime | None
    bottleneck: Reason | None
    days: list[ForecastDay]
    sends: list[ForecastSend] | None = None
