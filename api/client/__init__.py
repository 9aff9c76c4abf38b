"""The typed client of the HTTP API. It knows the model, and nothing of the server."""

from api.client.errors import ApiError, ClientError, Unreachable
from api.client.routes import Client
from api.client.transport import every, if_found

__all__ = ["ApiError", "Client", "ClientError", "Unreachable", "every", "if_found"]
