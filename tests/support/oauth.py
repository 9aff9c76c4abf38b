"""A stand-in for an OAuth service. Each refresh token works once, which is stricter than Microsoft."""

import hashlib
from base64 import urlsafe_b64encode

from aiohttp import web
from yarl import URL

from tests.support.stand_in import StandIn

CLIENT = {"client_id": "client-1", "client_secret": "client-secret-1"}


class OAuthService(StandIn):
    def __init__(self, good_tokens=None):
        """Access tokens are added to `good_tokens`, which may be a mail server's."""
        super().__init__()
        self.good_tokens = set() if good_tokens is None else good_tokens
        self.refresh_token, self.refreshes, self.expires_in = "refresh-0", 0, 3600
        self.asked = None
        """The query of the last sign-in."""
        self.user_agrees = True

    def settings(self, **more):
        """The `oauth` of a send account."""
        return CLIENT | {"refresh_token": "refresh-0", "token_url": f"{self.url}/token"} | more

    async def serve(self, request):
        if request.path == "/authorize":
            self.asked = dict(request.query)
            answer = {"code": "code-1"} if self.user_agrees else {"error": "access_denied"}
            back = URL(self.asked["redirect_uri"]).with_query(answer | {"state": self.asked["state"]})
            return web.Response(status=302, headers={"Location": str(back)})
        form = dict(await request.post())
        if {name: form.get(name) for name in CLIENT} != CLIENT:
            return web.json_response({"error": "invalid_client"}, status=401)
        if not self._grants(form):
            return web.json_response({"error": "invalid_grant"}, status=400)
        self.refreshes += 1
        self.refresh_token, access = f"refresh-{self.refreshes}", f"access-{self.refreshes}"
        self.good_tokens.add(access)
        return web.json_response(
            {"access_token": access, "refresh_token": self.refresh_token, "expires_in": self.expires_in}
        )

    def _grants(self, form):
        if form["grant_type"] == "refresh_token":
            return form["refresh_token"] == self.refresh_token
        proof = (
            urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=").decode()
        )
        expected = ("code-1", self.asked["redirect_uri"], self.asked["code_challenge"])
        return (form["code"], form["redirect_uri"], proof) == expected
