"""Calls to the API in plain JSON, as a user's script would make them."""

import json
from dataclasses import dataclass

import anyio


@dataclass
class Answer:
    status: int
    headers: object
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def error(self):
        return self.json["error"]


class Http:
    """`get`, `post` and the rest insist on success and give the JSON; `call` gives whatever came."""

    def __init__(self, session, url, key, tenant=None):
        self.session, self.url, self.key, self.tenant = session, url, key, tenant

    def using(self, key, tenant=None):
        return Http(self.session, self.url, key, tenant)

    async def call(self, method, path, body=None, *, headers=None, **query):
        sent = {"Authorization": f"Bearer {self.key}"} if self.key else {}
        if self.tenant:
            sent["Paceline-Tenant"] = self.tenant
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            sent["Content-Type"] = "application/json"
        params = {
            name: str(value).lower() if isinstance(value, bool) else value for name, value in query.items()
        }
        async with self.session.request(
            method,
            path if "://" in path else self.url + path,
            data=body,
            params=params,
            headers=sent | (headers or {}),
            allow_redirects=False,
        ) as response:
            return Answer(response.status, response.headers, await response.read())

    async def _json(self, method, path, body=None, **query):
        answer = await self.call(method, path, body, **query)
        assert answer.status in (200, 201), f"{method} {path}: {answer.status} {answer.body[:1000]}"
        return answer.json

    async def get(self, path, **query):
        return await self._json("GET", path, **query)

    async def post(self, path, body=None, **query):
        return await self._json("POST", path, body, **query)

    async def patch(self, path, body):
        return await self._json("PATCH", path, body)

    async def put(self, path, body):
        return await self._json("PUT", path, body)

    async def delete(self, path):
        return await self._json("DELETE", path)

    async def items(self, path, **query):
        """Every item of a list, oldest first."""
        items, page = [], 0
        while True:
            page += 1
            answer = await self.get(path, page=page, size=200, sort_order="asc", **query)
            items += answer["items"]
            if not answer["has_more"]:
                return items

    async def events(self, *types):
        """Every event so far, or those of the given types."""
        events = []
        while True:
            cursor = {"after": events[-1]["id"]} if events else {}
            answer = await self.get("/v1/events", size=200, **cursor)
            events += answer["items"]
            if not answer["has_more"]:
                return [event for event in events if not types or event["type"] in types]


async def until(condition, seconds=30):
    """Wait for a function, plain or async, to give something true, and return that."""
    with anyio.fail_after(seconds):
        while True:
            result = condition()
            if hasattr(result, "__await__"):
                result = await result
            if result:
                return result
            await anyio.sleep(0.01)
