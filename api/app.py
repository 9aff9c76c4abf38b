"""The aiohttp application."""

from aiohttp import web
from aiohttp.typedefs import Handler

from api import streams
from api.auth import Doorkeeper
from api.bodies import MAX_JSON_BYTES
from api.dispatch import Dispatcher
from api.errors import shape_errors
from api.metrics import measure
from api.routing import Route, all_routes
from daemon.services.context import Context


def make_app(context: Context, *admin_keys: str) -> web.Application:
    app = web.Application(middlewares=[measure, shape_errors], client_max_size=MAX_JSON_BYTES)
    streams.end_on_shutdown(app)
    dispatcher = Dispatcher(context, Doorkeeper(context, admin_keys))
    routes = all_routes()
    own_heads = {route.path for route in routes if route.method == "HEAD"}
    for route in routes:
        handler = _handler(dispatcher, route)
        path = route.path.replace("}", ":[^/]+}")  # aiohttp's own pattern refuses a custom_id with braces
        app.router.add_route(route.method, path, handler)
        # Link scanners and load balancers ask for public pages with HEAD.
        if route.method == "GET" and route.scope is None and route.path not in own_heads:
            app.router.add_route("HEAD", path, handler)
    return app


def _handler(dispatcher: Dispatcher, route: Route) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return await dispatcher.serve(route, request)

    return handle
