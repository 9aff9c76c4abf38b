"""The one way out to hosts that tenants name. It keeps them away from private addresses."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, suppress
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Any, Self

import aiohappyeyeballs
import aiohttp
from yarl import URL

from daemon.model.errors import Invalid

Address = IPv4Address | IPv6Address

# IPv6 ranges whose last four bytes are the IPv4 address that is reached in the end.
_CARRY_IPV4 = (ip_network("::ffff:0:0/96"), ip_network("64:ff9b::/96"))


class AddressRefused(OSError):
    """The address is not public, and the operator has not allowed it."""

    def __init__(self, address: Address) -> None:
        super().__init__(
            errno.EACCES,
            f"{address} is a private, loopback or link-local address. "
            f"To use it, start the daemon with --allow-network {address}",
        )


class Network:
    """Addresses are judged as each socket is made, so a name that changes its address gains nothing."""

    session: aiohttp.ClientSession

    def __init__(self, allowed: Sequence[str | IPv4Network | IPv6Network] = ()) -> None:
        self._allowed = [ip_network(network, strict=False) for network in allowed]

    async def __aenter__(self) -> Self:
        self.session = aiohttp.ClientSession(
            # With a shared limit, one tenant's dead endpoint would hold up the others.
            connector=self.connector(limit=0),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=60, sock_connect=15),
            headers={"User-Agent": "Paceline"},
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.session.close()

    def connector(self, **options: Any) -> aiohttp.TCPConnector:
        """A new pool of guarded HTTP connections."""
        return aiohttp.TCPConnector(socket_factory=self._socket_for, **options)

    def post(self, url: str, **options: Any) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        """A POST that follows no redirect, so its secrets go only where the tenant said."""
        return self.session.post(url, allow_redirects=False, **options)

    async def connect(self, host: str, port: int) -> socket.socket:
        """A connected, non-blocking socket. Raises OSError; the caller sets the time limit."""
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise OSError(errno.EINVAL, f"{host!r} is not a host name") from None
        return await aiohappyeyeballs.start_connection(
            found, happy_eyeballs_delay=0.25, socket_factory=self._socket_for
        )

    def check_host(self, host: str, field: str) -> None:
        """Refuse, when it is saved, a host that is plainly private. Names are judged on connecting."""
        addresses = _addresses_spelt_by(host)
        if addresses and not any(self.allows(address) for address in addresses):
            raise Invalid(f"{field}: {AddressRefused(addresses[0]).strerror}.", field)

    def check_url(self, url: str, field: str) -> None:
        """The same for a URL, which must be http or https."""
        host = _host_of(url)
        if not host:
            raise Invalid(f"{field} must be a full http or https URL, such as https://example.com/a.", field)
        self.check_host(host, field)

    def allows(self, address: Address) -> bool:
        if any(address in carrier for carrier in _CARRY_IPV4):
            address = IPv4Address(address.packed[-4:])
        elif isinstance(address, IPv6Address):
            address = address.sixtofour or address
        is_site_local = isinstance(address, IPv6Address) and address.is_site_local
        is_public = address.is_global and not (address.is_multicast or address.is_reserved or is_site_local)
        return is_public or any(address in network for network in self._allowed)

    def _socket_for(self, target: aiohappyeyeballs.AddrInfoType) -> socket.socket:
        family, kind, protocol, _, where = target
        address = ip_address(where[0])
        if not self.allows(address):
            raise AddressRefused(address)
        return socket.socket(family, kind, protocol)


def _host_of(url: str) -> str | None:
    with suppress(ValueError):
        parsed = URL(url)
        if parsed.scheme in ("http", "https") and parsed.port and url.isprintable() and " " not in url:
            return (parsed.raw_host or "").encode("idna").decode()
    return None


def _addresses_spelt_by(host: str) -> list[Address]:
    name = host.strip("[]").rstrip(".").lower()
    if name == "localhost" or name.endswith(".localhost"):
        return [ip_address("127.0.0.1"), ip_address("::1")]
    with suppress(ValueError):
        return [ip_address(name)]
    with suppress(OSError, ValueError):
        return [IPv4Address(socket.inet_aton(name))]  # short, octal and hexadecimal spellings
    return []


@lru_cache(maxsize=256)
def tls_context(ca_cert: str | None = None) -> ssl.SSLContext:
    """Verifies against `ca_cert` (PEM), else the system's authorities. Shared: each costs a megabyte."""
    return ssl.create_default_context(cadata=ca_cert)


def describe(error: BaseException) -> str:
    """Why a connection failed, in words for a user."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        error = error.certificate_error
    elif isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate was not accepted ({error.verify_message.rstrip('.')})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error})"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, socket.gaierror):
        return "its name could not be looked up"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused"
    return getattr(error, "strerror", None) or str(error) or "the connection was lost"
