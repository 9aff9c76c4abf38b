"""A user's gateway, which takes only what `standardwebhooks` verifies."""

from base64 import b64encode

from aiohttp import web
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.stand_in import StandIn

SECRET = "whsec_" + b64encode(bytes(range(32))).decode()


class Gateway(StandIn):
    def __init__(self):
        super().__init__()
        self.secret = SECRET
        self.steps = []
        """The `data` of each step accepted."""

    def account(self, **more):
        return {"type": "gateway", "url": f"{self.url}/steps", "secret": SECRET, **more}

    async def serve(self, request):
        try:
            event = Webhook(self.secret).verify(await request.read(), dict(request.headers))
        except WebhookVerificationError as error:
            return web.Response(status=401, text=str(error))
        if (request.method, request.path, request.content_type) != ("POST", "/steps", "application/json"):
            return web.Response(status=404)
        if set(event) != {"type", "timestamp", "data"} or event["type"] != "step.dispatch":
            return web.Response(status=400, text="not a step")
        if request.headers["webhook-id"] != event["data"]["message_id"]:
            return web.Response(status=400, text="the webhook's id is not the message's")
        self.steps.append(event["data"])
        return web.Response(status=202)
