"""The metrics that this process keeps. None has a label per sequence or contact."""

from itertools import product
from typing import get_args

from prometheus_client import Counter, Gauge, Histogram, ProcessCollector

from daemon.model.sending import OutcomeKind
from daemon.model.suppressions import Channel

MESSAGES = Counter("paceline_messages", "Attempts to send, by what came of them.", ["channel", "outcome"])
LATENESS = Histogram(
    "paceline_dispatch_lateness_seconds",
    "From when a send was allowed to start until its claim had committed.",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
ACTORS = Gauge("paceline_actors", "Running actors.", ["kind"])
ACTOR_RESTARTS = Counter("paceline_actor_restarts", "Actors restarted after a crash.", ["kind"])
JOURNAL_COMMITS = Histogram(
    "paceline_journal_commit_seconds",
    "Time that a group commit of claims and outcomes takes.",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5, 2.5),
)
LOOP_LAG = Histogram(
    "paceline_event_loop_lag_seconds",
    "How late a timer on the event loop fires, sampled once a second.",
    buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
)
ProcessCollector(namespace="paceline")

# A series that first appears at 1 shows no increase, so an alert would miss the first fault.
for _labels in product(get_args(Channel), get_args(OutcomeKind)):
    MESSAGES.labels(*_labels)
for _kind in ("node", "journal", "fetcher", "tenant", "sequence", "account", "inbox", "webhooks"):
    ACTORS.labels(_kind)
    ACTOR_RESTARTS.labels(_kind)
