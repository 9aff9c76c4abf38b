"""The API's description of itself."""

import anyio

from api import openapi
from api.routing import Call, route
from daemon.model.common import Values


@route("GET", "/openapi.json", scope=None)
async def get_openapi(call: Call) -> Values:
    """This document."""
    return await anyio.to_thread.run_sync(openapi.document)
