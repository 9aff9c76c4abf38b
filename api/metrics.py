"""How many requests each route gets, and how long they take."""

import time

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import Counter, Histogram

REQUESTS = Counter("paceline_http_requests", "Requests answered.", ["method", "route", "status"])
DURATION = Histogram(
    "paceline_http_request_seconds",
    "Time taken to answer a request. Streamed answers are left out.",
    ["method", "route"],
    buckets=(0.005, 0.02, 0.1, 0.5, 2.5, 10),
)


@web.middleware
async def measure(request: web.Request, handler: Handler) -> web.StreamResponse:
    resource = request.match_info.route.resource
    # Labels come from the route's pattern, never from the request, so callers cannot multiply them.
    labels = (request.method, resource.canonical) if resource else ("other", "unmatched")
    began, status, is_streamed = time.perf_counter(), 500, False
    try:
        response = await handler(request)
        status, is_streamed = response.status, response.prepared
        return response
    except web.HTTPException as answer:
        status = answer.status
        raise
    finally:
        REQUESTS.labels(*labels, status).inc()
        if not is_streamed:
            DURATION.labels(*labels).observe(time.perf_counter() - began)
