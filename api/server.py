"""aiohttp's runner, with our answer to requests that are too broken to reach the application."""

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.http_exceptions import LineTooLong

from api.errors import answer_to
from daemon.model.errors import Invalid, TooLarge


class _Connection(web.RequestHandler):
    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if not isinstance(exc, HttpProcessingError) or request.writer.output_size:
            return super().handle_error(request, status, exc, message)
        # aiohttp would log the line at fault, which may hold a key or a signed link.
        response = answer_to(
            TooLarge("The URL or a header is over 8 KB. Shorten it.")
            if isinstance(exc, LineTooLong)
            else Invalid("This is not valid HTTP. Look for a control character in the URL or a header.")
        )
        response.force_close()
        return response


class _Server(web.Server):
    def __call__(self) -> web.RequestHandler:
        return _Connection(self, loop=self._loop, **self._kwargs)


class Runner(web.AppRunner):
    async def _make_server(self) -> web.Server:
        plain = await super()._make_server()
        return _Server(
            plain.request_handler,
            request_factory=plain.request_factory,
            handler_cancellation=plain.handler_cancellation,
            **plain._kwargs,
        )
