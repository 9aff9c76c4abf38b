"""Tenants and keys for tests of the API."""


async def new_tenant(api, name="acme", **limits):
    """Calls with the first key of a new tenant."""
    return api.using((await api.post("/v1/tenants", {"name": name, "limits": limits}))["api_key"])


async def new_key(api, *scopes, **fields):
    return api.using((await api.post("/v1/keys", {"name": "key", "scopes": scopes, **fields}))["api_key"])


def refusal(answer):
    """What a script would branch on."""
    assert set(answer.error) == {"code", "message", "field"} and answer.error["message"]
    return answer.status, answer.error["code"], answer.error["field"]
