"""A name server on loopback that knows only what a test tells it."""

import asyncio
from contextlib import asynccontextmanager

import dns.message
import dns.rcode
import dns.rrset


class NameServer(asyncio.DatagramProtocol):
    def __init__(self):
        self.records = {}
        """Lists of values, by name and type."""
        self.is_broken = False

    def connection_made(self, transport):
        self._transport = transport
        self.port = transport.get_extra_info("sockname")[1]

    def datagram_received(self, data, client):
        query = dns.message.from_wire(data)
        answer, [question] = dns.message.make_response(query), query.question
        kind = question.rdtype.name
        name = str(question.name).rstrip(".")
        if self.is_broken or not any(name == known for known, _ in self.records):
            answer.set_rcode(dns.rcode.SERVFAIL if self.is_broken else dns.rcode.NXDOMAIN)
        elif values := self.records.get((name, kind)):
            if kind == "TXT":  # a long record comes in several strings
                values = [
                    " ".join(f'"{text[at : at + 200]}"' for at in range(0, len(text), 200)) for text in values
                ]
            answer.answer.append(dns.rrset.from_text_list(question.name, 0, "IN", kind, values))
        self._transport.sendto(answer.to_wire(), client)


@asynccontextmanager
async def name_server():
    loop = asyncio.get_running_loop()
    transport, server = await loop.create_datagram_endpoint(NameServer, local_addr=("127.0.0.1", 0))
    try:
        yield server
    finally:
        transport.close()
