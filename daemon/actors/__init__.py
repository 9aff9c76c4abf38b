"""The running things. An actor owns its state; Postgres is the truth and that state a cache."""
