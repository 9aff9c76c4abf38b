"""Addresses are only judged here. The one server that is connected to is the test's own."""

from ipaddress import ip_address

import aiohttp
import pytest

from daemon.channels.network import Network, describe
from daemon.model.errors import Invalid
from tests.support.stand_in import StandIn

PRIVATE = [
    "127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.0.1", "100.64.0.1", "224.0.0.1",
    "::", "::1", "fe80::1", "fd00::1", "fec0::1", "::ffff:10.1.2.3", "64:ff9b::a01:203", "2002:a01:203::", "::10.1.2.3",
]  # fmt: skip


@pytest.mark.parametrize("address", PRIVATE)
def test_what_is_not_public_is_not_allowed(address):
    assert not Network().allows(ip_address(address))


def test_public_and_listed_addresses_are_allowed():
    network = Network(["10.1.0.0/16"])
    for address in ("11.1.2.3", "2a00::1", "::ffff:11.1.2.3", "10.1.2.3", "::ffff:10.1.2.3"):
        assert network.allows(ip_address(address))
    assert not network.allows(ip_address("10.2.0.1"))


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "a.LOCALHOST.", "[::1]", "2130706433", "0x7f.1"])
def test_a_plainly_private_host_is_refused_when_saved(host):
    with pytest.raises(Invalid, match="--allow-network"):
        Network().check_url(f"http://{host}/hook", "url")


@pytest.mark.parametrize(
    "url", ["example.com", "ftp://example.com", "http://", "http://a:99999", "http://a..b", "http://a/\n"]
)
def test_a_url_must_be_http(url):
    with pytest.raises(Invalid, match="http or https"):
        Network().check_url(url, "url")


async def test_http_is_guarded_on_the_address_that_a_name_leads_to():
    async with StandIn().running() as server, Network() as network:
        for url in (server.url, server.url.replace("127.0.0.1", "localhost")):
            with pytest.raises(aiohttp.ClientConnectorError) as raised:
                await network.post(url)
            assert "--allow-network" in describe(raised.value)
        assert server.connections == []


async def test_no_redirect_is_followed():
    async with StandIn().running() as server, Network(["127.0.0.1"]) as network:
        server.refuse_next(307, "", Location=f"{server.url}/elsewhere")
        async with network.post(server.url) as answer:
            assert (answer.status, server.requests) == (307, 1)
