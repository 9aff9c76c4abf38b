"""The throttle and the dealing of variants, without a database."""

import random
from bisect import bisect_left
from collections import Counter
from datetime import UTC, datetime

import msgspec
import pytest

from daemon.model.clock import MINUTE, SECOND
from daemon.model.plan import Plan
from daemon.pacing.pace import Ledger, Pace
from daemon.pacing.progression import Footing, reshaped, variant_for
from tests.support.campaigns import ALWAYS, email, throttle


def plan_with(per_minute=60, **step):
    made = datetime(2026, 1, 1, tzinfo=UTC)
    stored = {"id": "step", "sequence_id": "seq", "position": 1, "created_at": made, "updated_at": made}
    settings = {"name": "A", "throttle": throttle(max_per_minute=per_minute)}
    unset = dict.fromkeys(("transition", "fallback", "archived_at", "restored_at"))
    plan = {
        "id": "seq",
        "status": "running",
        "revision": 0,
        "settings": settings,
        "window": ALWAYS,
        "pool": [],
    }
    return msgspec.convert(plan | unset | {"steps": [email(**step) | stored]}, Plan)


@pytest.mark.parametrize("per_minute", [1, 7, 300, 301, 6000, 40_000])
def test_no_sixty_seconds_hold_more_than_the_rate_however_late_the_timers(per_minute):
    chance, pace, ledger = random.Random(per_minute), Pace(plan_with(per_minute)), Ledger()
    now, sends = 0, []
    while now < 3 * MINUTE:
        if now < ledger.last_slot + pace.interval:
            now = ledger.last_slot + pace.interval + chance.choice([0, 1000, 3000, 45_000])
        if chance.random() < 1 / per_minute:
            now += chance.choice([SECOND // 5, 3 * SECOND])
        ledger.start(pace, now)
        sends.append(now)

    most = max(bisect_left(sends, start + MINUTE) - index for index, start in enumerate(sends))
    assert 0.85 * per_minute <= most <= per_minute


def test_weighted_variants_are_exact_in_every_round():
    weights = {"a": 60, "b": 30, "c": 10, "off": 0}
    plan = plan_with(variants=[{"label": label, "weight": weight} for label, weight in weights.items()])
    dealt = [variant_for(plan, plan.steps[0], ordinal) for ordinal in range(200)]
    assert all(Counter(dealt[start : start + 10]) == {"a": 6, "b": 3, "c": 1} for start in range(0, 200, 10))
    assert dealt[:10] != dealt[10:20]


@pytest.mark.parametrize("seed", range(5))
def test_however_steps_are_reshaped_nobody_gets_one_twice(seed):
    chance = random.Random(seed)
    for _ in range(200):
        steps, (at, done_ahead, missed), had = list("abcde"), ("a", [], []), []
        fresh = iter(range(1000))
        while at is not None:
            if chance.random() < 0.5:
                had.append(at)
                at = next((step for step in steps[steps.index(at) + 1 :] if step not in done_ahead), None)
            else:
                new = [*chance.sample(steps, max(1, len(steps) - 1)), str(next(fresh))]
                chance.shuffle(new)
                before = Footing(at, done_ahead, missed)
                at, done_ahead, missed = reshaped(steps, new, before, is_under_way=chance.random() < 0.2)
                steps = new
        assert len(had) == len(set(had))
