"""`Idempotency-Key`: a POST that is sent again gets the first answer, and is not carried out again."""

import hashlib
from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio
from aiohttp import web

from api.bodies import Body
from api.routing import Call
from daemon.model.errors import Conflict, Invalid, Unavailable
from daemon.store import idempotency
from daemon.store.idempotency import Attempt

HEADER = "Idempotency-Key"
MAX_KEY_LENGTH = 255
WAIT_SECONDS = 60
_HEARTBEAT_SECONDS = idempotency.ABANDONED_AFTER.total_seconds() / 4

Work = Callable[[], Awaitable[web.StreamResponse]]


async def once(call: Call, body: Body, work: Work) -> web.StreamResponse:
    """Only a success is remembered. A refusal has changed nothing, so its key can be used again."""
    key, request_hash = _key_of(call), _hash_of(call.request, body)
    if first := await _claim_or_await(call, key, request_hash):
        assert first.status is not None and first.answer is not None
        return web.Response(
            status=first.status,
            body=call.context.vault.unseal(call.caller.tenant_id, first.answer),
            content_type="application/json",
            headers={"Idempotent-Replayed": "true"},
        )
    response = None
    try:
        async with anyio.create_task_group() as group:
            group.start_soon(_keep_claim, call, key)
            response = await work()
            group.cancel_scope.cancel()
        assert response is not None
        return response
    finally:
        await _settle(call, key, response)


def _key_of(call: Call) -> str:
    given = call.request.headers[HEADER]
    if not (0 < len(given) <= MAX_KEY_LENGTH and given.isprintable()):
        raise Invalid(f"{HEADER} must be 1 to {MAX_KEY_LENGTH} printable characters.", HEADER)
    # An answer holds what its API key may see, so no other key can fetch it.
    return f"{call.caller.key_id or 'admin'} {given}"


def _hash_of(request: web.Request, body: Body) -> bytes:
    target = request.raw_path.encode(errors="surrogatepass")
    return hashlib.sha256(b"\0".join((target, body.file_digest, body.data))).digest()


async def _claim_or_await(call: Call, key: str, request_hash: bytes) -> Attempt | None:
    """The finished first call, or None if this is the first."""
    pause = 0.01
    with anyio.move_on_after(WAIT_SECONDS):
        while True:
            # A claim that is cancelled half way would be nobody's.
            with anyio.CancelScope(shield=True):
                async with call.read() as tx:
                    if await idempotency.claim(tx, key, request_hash):
                        return None
                    first = await idempotency.find(tx, key)
            if first and first.request_hash != request_hash:
                raise Conflict(f"This {HEADER} was used for a different request. Use a new one.", HEADER)
            if first and first.status is not None:
                return first
            await anyio.sleep(pause)
            pause = min(pause * 2, 0.5)
    raise Conflict(f"The first call with this {HEADER} is still under way. Try again later.", HEADER)


async def _keep_claim(call: Call, key: str) -> None:
    while True:
        await anyio.sleep(_HEARTBEAT_SECONDS)
        with suppress(Unavailable):
            async with call.read() as tx:
                await idempotency.renew(tx, key)


async def _settle(call: Call, key: str, response: web.StreamResponse | None) -> None:
    # The work is done, so the caller gets its answer even if the database has just gone.
    with anyio.move_on_after(5, shield=True), suppress(Unavailable):
        async with call.read() as tx:
            if isinstance(response, web.Response) and isinstance(response.body, bytes):
                sealed = call.context.vault.seal(tx.tenant_id, response.body)
                await idempotency.finish(tx, key, response.status, sealed)
            else:
                await idempotency.release(tx, key)
