"""Judging a step's variants by what their messages did."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

from daemon.model.analytics import Results, Rollup, VariantFigures, percent
from daemon.model.steps import Variant

SENDS_TO_LEAD = 5
SENDS_SUFFICIENT = 10
SENDS_TO_WIN = 100
CONFIDENCE_TO_WIN = 0.95
_GRID_POINTS = 800


def results_of(variants: Sequence[Variant], counted: Mapping[str, Rollup], winner: str | None) -> Results:
    rollups = {variant.label: counted.get(variant.label, Rollup()) for variant in variants}
    chances = chances_of_best(rollups)
    contenders = _in_play(variants, counted)
    leaders = [label for label, rollup in rollups.items() if rollup.sent >= SENDS_TO_LEAD]
    return Results(
        results={label: _figures(rollup, chances[label]) for label, rollup in rollups.items()},
        leading_variant=max(leaders, key=lambda label: _score(rollups[label]), default=None),
        has_sufficient_data=_fewest_sends(contenders) >= SENDS_SUFFICIENT,
        winner=winner,
    )


def clear_winner(variants: Sequence[Variant], counted: Mapping[str, Rollup]) -> str | None:
    contenders = _in_play(variants, counted)
    if len(contenders) < 2 or _fewest_sends(contenders) < SENDS_TO_WIN:
        return None
    chances = chances_of_best(contenders)
    return next((label for label, chance in chances.items() if chance >= CONFIDENCE_TO_WIN), None)


def chances_of_best(rollups: Mapping[str, Rollup]) -> dict[str, float]:
    """The probability that each has the highest true reply rate, if all rates were equally likely at first.

    Each rate then has a beta distribution. They are integrated on a grid, not sampled, so that the same
    counts always give the same answer.
    """
    if not rollups:
        return {}
    betas = [(1 + r.replied, 1 + max(r.sent - r.replied, 0)) for r in rollups.values()]
    edges = sorted({edge for beta in betas for edge in _edges(*beta, _GRID_POINTS // len(betas))})
    masses = [_masses(*beta, edges) for beta in betas]
    below = [[up_to - here / 2 for up_to, here in zip(accumulate(m), m, strict=True)] for m in masses]
    chances = [
        sum(map(math.prod, zip(mass, *below[:index], *below[index + 1 :], strict=True)))
        for index, mass in enumerate(masses)
    ]
    return {label: chance / sum(chances) for label, chance in zip(rollups, chances, strict=True)}


def _edges(a: int, b: int, cells: int) -> list[float]:
    """Cells over the range in which this distribution has nearly all its weight."""
    mean = a / (a + b)
    reach = 10 * math.sqrt(mean * (1 - mean) / (a + b + 1))
    low, high = max(mean - reach, 0), min(mean + reach, 1)
    return [round(low + (high - low) * n / cells, 12) for n in range(cells + 1)]


def _masses(a: int, b: int, edges: list[float]) -> list[float]:
    middles = [((low + high) / 2, high - low) for low, high in pairwise(edges)]
    logs = [(a - 1) * math.log(x) + (b - 1) * math.log1p(-x) + math.log(width) for x, width in middles]
    peak = max(logs)
    weights = [math.exp(value - peak) for value in logs]
    total = sum(weights)
    return [weight / total for weight in weights]


def _in_play(variants: Sequence[Variant], counted: Mapping[str, Rollup]) -> dict[str, Rollup]:
    """A variant with no weight gets no more sends, so nothing waits for it."""
    return {variant.label: counted.get(variant.label, Rollup()) for variant in variants if variant.weight}


def _fewest_sends(rollups: Mapping[str, Rollup]) -> int:
    return min((rollup.sent for rollup in rollups.values()), default=0)


def _score(rollup: Rollup) -> float:
    return (30 * rollup.opened + 30 * rollup.clicked + 40 * rollup.replied) / max(rollup.sent, 1)


def _figures(rollup: Rollup, chance: float) -> VariantFigures:
    return VariantFigures(
        sent=rollup.sent,
        opened=rollup.opened,
        clicked=rollup.clicked,
        replied=rollup.replied,
        open_rate=percent(rollup.opened, rollup.sent),
        click_rate=percent(rollup.clicked, rollup.sent),
        reply_rate=percent(rollup.replied, rollup.sent),
        composite_score=round(_score(rollup), 1),
        probability_best=round(chance, 3),
    )
