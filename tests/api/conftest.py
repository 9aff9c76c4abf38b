from types import SimpleNamespace

import pytest
from yarl import URL

from tests.support.daemon import running_daemon
from tests.support.furnished import fence_in, furnish, requests_about
from tests.support.receiver import webhook_receiver
from tests.support.tenants import new_tenant


@pytest.fixture
async def receiver():
    async with webhook_receiver() as receiver:
        yield receiver


@pytest.fixture
async def furnished(database_url, clock, smtp, receiver, monkeypatch):
    """The tenant `alpha` with one of everything, on a daemon that reaches only this test's own servers."""
    ports = fence_in(monkeypatch)
    ports |= {smtp.settings()["port"], URL(receiver.url).port}
    async with running_daemon(database_url, clock) as daemon:
        unlimited = dict.fromkeys(("requests_per_minute", "enroll_calls_per_minute", "test_sends_per_minute"))
        api = await new_tenant(daemon.api, "alpha", **unlimited)
        ids = await furnish(daemon, api, smtp, receiver, "alpha")
        requests = list(requests_about(ids, receiver))
        yield SimpleNamespace(daemon=daemon, api=api, ids=ids, requests=requests, open_ports=ports)
