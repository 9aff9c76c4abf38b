import random

import pytest

from daemon.pacing.wheel import Wheel

START = 1_790_000_000_000_000
SECOND = 1_000_000
YEAR = 365 * 86_400 * SECOND


def any_span(rng):
    """From a microsecond to decades, with every order of magnitude as likely as the next."""
    return rng.randrange(1 << rng.randrange(1, 50))


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_a_sorted_list(seed):
    rng = random.Random(seed)
    now, deadlines = START, {}
    wheel = Wheel(now)
    for _ in range(2000):
        action, key = rng.random(), rng.randrange(200)
        if action < 0.7:
            deadlines[key] = now + any_span(rng) * rng.choice([1, 1, 1, 1, -1])
            wheel.set(key, deadlines[key])
        elif action < 0.85:
            deadlines.pop(key, None)
            wheel.cancel(key)
        else:
            near = wheel.next_deadline() or now
            now = max(0, rng.choice([now + any_span(rng), now - any_span(rng), near, near - 1, now]))
            expected = sorted(deadline for deadline in deadlines.values() if deadline <= now)
            assert [deadlines.pop(key) for key in wheel.advance(now)] == expected
            assert not deadlines or wheel.next_deadline() > now
        assert len(wheel) == len(deadlines)
        if deadlines:
            assert wheel.next_deadline() <= min(deadlines.values())
        else:
            assert wheel.next_deadline() is None


def test_sleeping_until_the_next_deadline_fires_on_the_microsecond_with_few_idle_wakeups():
    rng = random.Random(1)
    wheel = Wheel(START)
    deadlines = {key: START + rng.randrange(YEAR) for key in range(10_000)}
    for key, deadline in deadlines.items():
        wheel.set(key, deadline)
    for key in range(0, 10_000, 2):
        wheel.cancel(key)
        del deadlines[key]
    idle = 0
    while (now := wheel.next_deadline()) is not None:
        fired = wheel.advance(now)
        idle += not fired
        assert all(deadlines.pop(key) == now for key in fired)
    assert not deadlines
    assert idle < 50


def test_a_far_timer_costs_one_wakeup_however_often_it_moved():
    wheel = Wheel(START)
    wheel.set("other", START + YEAR + 9 * SECOND)
    for delay in range(5):
        wheel.set("moved", START + YEAR + delay * SECOND)
    assert wheel.next_deadline() == START + YEAR + 4 * SECOND
    assert wheel.advance(START + YEAR + 4 * SECOND) == ["moved"]


def test_nothing_fires_early_after_the_clock_went_back():
    wheel = Wheel(START)
    wheel.set("late", START - SECOND)
    assert wheel.advance(START - YEAR) == []
    assert wheel.advance(START - SECOND - 1) == []
    assert wheel.advance(START - SECOND) == ["late"]
