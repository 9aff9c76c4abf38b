"""The metrics that the engine keeps. None has a label per sequence or contact."""

from prometheus_client import Counter, Gauge, Histogram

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
