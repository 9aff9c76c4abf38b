"""Opaque ids. They sort by age, which keeps indexes compact and gives lists a stable order."""

import hashlib
import secrets
import time

_last = 0


def _tick() -> str:
    global _last
    _last = max(_last + 1, time.time_ns() // 1000)
    return f"{_last:013x}"


def new_id(kind: str) -> str:
    return f"{kind}_{_tick()}{secrets.token_hex(5)}"


def id_stem(kind: str) -> str:
    """The start of a run of ids made in one statement: `stem || lpad(to_hex(n), 6, '0')`."""
    return f"{kind}_{_tick()}{secrets.token_hex(2)}"


def message_id(enrollment_id: str, step_id: str, resends: int) -> str:
    """Every attempt at one step has the same id, so a receiver can tell a retry from a new message."""
    step = hashlib.blake2b(f"{enrollment_id}/{step_id}/{resends}".encode(), digest_size=5).hexdigest()
    return f"msg_{enrollment_id.partition('_')[2]}{step}"
