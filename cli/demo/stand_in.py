"""What takes the place of Twilio, WhatsApp, gateways, people's tasks and the LLM in a rehearsal."""

from dataclasses import dataclass

from aiohttp import web


@dataclass(frozen=True)
class Handover:
    """A step other than an email, as a gateway receives it."""

    to: str
    step_type: str
    text: str


class StandIn:
    def __init__(self) -> None:
        self.received: list[Handover] = []
        self.app = web.Application()
        self.app.add_routes(
            [web.post("/gateway", self._take_step), web.post("/chat/completions", self._write)]
        )

    async def _take_step(self, request: web.Request) -> web.Response:
        data = (await request.json())["data"]
        text = " ".join(str(value) for value in data["content"].values() if value)
        self.received.append(
            Handover(data["contact"]["email"] or data["contact"]["phone"], data["step_type"], text)
        )
        return web.json_response({})

    async def _write(self, request: web.Request) -> web.Response:
        message = {"role": "assistant", "content": "Your LLM would write these words."}
        return web.json_response({"choices": [{"message": message, "finish_reason": "stop"}]})
