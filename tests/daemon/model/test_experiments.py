import random

import pytest

from daemon.model.analytics import Rollup
from daemon.model.experiments import chances_of_best, clear_winner, results_of
from daemon.model.steps import Variant

AB = [Variant(label="a"), Variant(label="b")]


def counted(*pairs):
    return {chr(97 + n): Rollup(sent=sent, replied=replied) for n, (sent, replied) in enumerate(pairs)}


@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 0), (0, 0)],
        [(100, 5), (100, 12)],
        [(3, 3), (1000, 700)],
        [(0, 0), (1_000_000, 300_000)],
        [(50_000, 0), (50_000, 1)],
        [(200, 4), (180, 7), (20, 1), (400, 16)],
        [(100 + n, n % 7) for n in range(26)],
    ],
)
def test_chances_agree_with_sampling(pairs):
    dice, draws = random.Random(1), 5000
    wins = [0] * len(pairs)
    for _ in range(draws):
        rates = [dice.betavariate(1 + replied, 1 + sent - replied) for sent, replied in pairs]
        wins[rates.index(max(rates))] += 1

    chances = list(chances_of_best(counted(*pairs)).values())

    assert chances == pytest.approx([won / draws for won in wins], abs=0.02)


def test_chances_agree_with_a_case_that_can_be_worked_out():
    assert chances_of_best(counted((1, 1), (1, 0)))["a"] == pytest.approx(5 / 6, abs=1e-4)


@pytest.mark.parametrize(
    ("pairs", "leader", "is_sufficient"),
    [
        ([(4, 4), (4, 0)], None, False),
        ([(4, 4), (5, 0)], "b", False),
        ([(10, 1), (9, 1)], "b", False),
        ([(10, 2), (10, 1)], "a", True),
    ],
)
def test_a_leader_needs_five_sends_and_data_is_sufficient_at_ten_each(pairs, leader, is_sufficient):
    results = results_of(AB, counted(*pairs), None)
    assert (results.leading_variant, results.has_sufficient_data) == (leader, is_sufficient)


@pytest.mark.parametrize(
    ("pairs", "winner"),
    [
        ([(100, 5), (100, 12)], "b"),
        ([(100, 5), (100, 11)], None),
        ([(99, 0), (500, 200)], None),
        ([(5000, 100), (5000, 100)], None),
    ],
)
def test_a_winner_needs_a_hundred_sends_each_and_95_percent(pairs, winner):
    assert clear_winner(AB, counted(*pairs)) == winner


def test_nothing_waits_for_a_variant_without_weight():
    assert clear_winner([*AB, Variant(label="c", weight=0)], counted((100, 20), (100, 1))) == "a"
