"""How sequences and their variants are doing."""

import datetime

from daemon.model.common import Input, Line, View


class Rollup(View, kw_only=True):
    sent: int = 0
    delivered: int = 0
    opened: int = 0
    clicked: int = 0
    replied: int = 0
    bounced: int = 0
    unsubscribed: int = 0


class Rates(View, kw_only=True):
    """Percent of sent, to one decimal."""

    delivery_rate: float
    open_rate: float
    click_rate: float
    reply_rate: float
    bounce_rate: float
    unsubscribe_rate: float


def percent(part: int, sent: int) -> float:
    return round(100 * part / sent, 1) if sent else 0.0


def rates_of(rollup: Rollup) -> Rates:
    return Rates(
        delivery_rate=percent(rollup.delivered, rollup.sent),
        open_rate=percent(rollup.opened, rollup.sent),
        click_rate=percent(rollup.clicked, rollup.sent),
        reply_rate=percent(rollup.replied, rollup.sent),
        bounce_rate=percent(rollup.bounced, rollup.sent),
        unsubscribe_rate=percent(rollup.unsubscribed, rollup.sent),
    )


class StepFigures(Rollup, kw_only=True):
    step_id: str
    position: int
    step_type: str
    input_type: str
    rollup: Rollup
    rates: Rates


class SenderFigures(Rollup, kw_only=True):
    send_account_id: str
    from_email: str | None
    rates: Rates


class DayFigures(Rollup, kw_only=True):
    date: datetime.date


class Analytics(View, kw_only=True):
    total_enrolled: int
    contact_distribution: dict[str, int]
    goal_completed: int
    interested_replies: int
    rollup: Rollup
    rates: Rates
    steps: list[StepFigures]
    senders: list[SenderFigures]
    by_day: list[DayFigures]


class VariantFigures(View, kw_only=True):
    sent: int
    opened: int
    clicked: int
    replied: int
    open_rate: float
    click_rate: float
    reply_rate: float
    composite_score: float
    probability_best: float
    """From 0 to 1: that its true reply rate is the highest."""


class Results(View, kw_only=True):
    results: dict[str, VariantFigures]
    leading_variant: str | None
    has_sufficient_data: bool
    winner: str | None


class Winner(Input, kw_only=True):
    winner: Line
