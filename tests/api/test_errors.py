import json
import tempfile
from urllib.parse import quote

import aiohttp
import anyio
import asyncpg
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client import REGISTRY
from yarl import URL

from api.bodies import MAX_JSON_BYTES, received
from api.errors import shape_errors
from tests.support.campaigns import draft
from tests.support.tenants import refusal


async def chunks(size):
    """A body whose length is not declared."""
    for _ in range(size // 1000):
        yield b" " * 1000


async def test_the_servers_own_errors_have_the_same_shape(api):
    wrong_method = await api.call("PUT", "/v1/keys")

    assert refusal(wrong_method) == (405, "METHOD_NOT_ALLOWED", None)
    assert wrong_method.headers["Allow"] == "GET, POST"
    for path in ("/", "/v1/nothing", "/v1/keys/", "/v1/keys/%00", "/v1/keys/%ff", "/v1/keys/%7B%7D"):
        assert refusal(await api.call("GET", path)) == (404, "NOT_FOUND", None)


@pytest.mark.parametrize(
    ("head", "status", "code"),
    [
        (b"GET /v1/keys HTTP/1.1\r\nAuthorization: Bearer secret\r\r\n", 400, "VALIDATION_ERROR"),
        (b"GET /p/u/secret" + b"a" * 9000 + b" HTTP/1.1\r\n", 413, "TOO_LARGE"),
    ],
    ids=["stray carriage return", "long URL"],
)
async def test_broken_http_gets_the_same_shape_and_is_not_logged(daemon, caplog, head, status, code):
    async with await anyio.connect_tcp("127.0.0.1", URL(daemon.url).port) as connection:
        await connection.send(head + b"Host: a\r\n\r\n")
        answer = b"".join([chunk async for chunk in connection])

    assert (int(answer.split()[1]), json.loads(answer.partition(b"\r\n\r\n")[2])["error"]["code"]) == (
        status,
        code,
    )
    assert "secret" not in caplog.text


async def test_a_custom_id_of_any_characters_works_in_a_path(api):
    campaign = await draft(api, [], custom_id="a {x}/50% é?#")
    url = URL(f"{api.url}/v1/sequences/{quote('a {x}/50% é?#', safe='')}", encoded=True)

    async with api.session.get(url, headers={"Authorization": f"Bearer {api.key}"}) as response:
        assert (await response.json())["id"] == campaign.id


async def test_what_a_route_does_not_take_is_refused(api):
    assert refusal(await api.call("GET", "/v1/usage", month="5")) == (400, "VALIDATION_ERROR", "month")
    assert refusal(await api.call("DELETE", "/v1/keys/a", {"x": 1})) == (400, "VALIDATION_ERROR", "x")
    assert refusal(await api.call("GET", "/v1/keys", size=201)) == (400, "VALIDATION_ERROR", "size")
    assert refusal(await api.call("POST", "/v1/tenants")) == (400, "VALIDATION_ERROR", "name")
    nested = await api.call("POST", "/v1/tenants", {"name": "a", "limits": {"max_audience": -1}})
    assert refusal(nested) == (400, "VALIDATION_ERROR", "limits.max_audience")


async def test_json_has_a_limit_of_ten_megabytes(api):
    body = b'{"name": "acme"}'.ljust(MAX_JSON_BYTES)
    headers = {"Authorization": f"Bearer {api.key}"}

    assert (await api.call("POST", "/v1/tenants", body)).status == 201
    assert refusal(await api.call("POST", "/v1/tenants", body + b" ")) == (413, "TOO_LARGE", None)
    undeclared = chunks(MAX_JSON_BYTES + 2000)
    async with api.session.post(f"{api.url}/v1/tenants", data=undeclared, headers=headers) as response:
        assert response.status == 413


async def test_a_body_that_does_not_unpack_is_refused(api):
    answer = await api.call("POST", "/v1/tenants", b"not gzip", headers={"Content-Encoding": "gzip"})
    assert refusal(answer)[:2] == (400, "VALIDATION_ERROR")


@pytest.fixture
async def uploads(tmp_path, monkeypatch):
    async def echo(request):
        async with received(request, upload_limit=5000) as body:
            return web.Response(body=body.file.read_bytes())

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    app = web.Application(middlewares=[shape_errors])
    app.router.add_post("/", echo)
    async with TestClient(TestServer(app)) as client:
        yield client
    assert list(tmp_path.iterdir()) == []


def form(*files):
    data = aiohttp.FormData()
    for file in files:
        data.add_field("file", file, filename="a.csv")
    return data


async def test_an_upload_comes_raw_or_in_a_form_up_to_its_limit(uploads):
    file = b"a\r\n\0\xff" * 1000

    for data in (file, form(file)):
        assert await (await uploads.post("/", data=data)).read() == file
    for data in (file + b"x", form(file + b"x"), chunks(6000)):
        assert (await uploads.post("/", data=data)).status == 413
    assert (await uploads.post("/", data=form(b"a", b"b"))).status == 400
    for content_type in ("multipart/form-data", "multipart/form-data; boundary=x"):
        assert (
            await uploads.post("/", data=b"--x\r\na", headers={"Content-Type": content_type})
        ).status == 400


async def test_without_its_database_a_node_is_alive_but_not_ready(daemon, api, postgres, database_url):
    public, name = api.using(None), (await daemon.sql("SELECT current_database()"))[0][0]
    assert await public.get("/readyz") == {"status": "ok"}

    server = await asyncpg.connect(postgres)
    await server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    await server.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = $1", name
    )

    assert await public.get("/healthz") == {"status": "ok"}
    assert refusal(await public.call("GET", "/readyz")) == (503, "UNAVAILABLE", None)
    assert refusal(await api.call("GET", "/v1/keys")) == (503, "UNAVAILABLE", None)

    await server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    await server.close()
    assert (await public.call("HEAD", "/readyz")).status == 200


async def test_requests_are_counted_by_the_routes_pattern(api):
    def counts():
        return [
            REGISTRY.get_sample_value(
                "paceline_http_requests_total", {"method": method, "route": route, "status": "404"}
            )
            or 0
            for method, route in [("GET", "/v1/keys/{id}"), ("other", "unmatched")]
        ]

    before = counts()
    for path in ("/v1/keys/a", "/v1/keys/b", "/c"):
        await api.call("GET", path)
    assert counts() == [before[0] + 2, before[1] + 1]
