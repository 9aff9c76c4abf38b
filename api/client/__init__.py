"""The typed client of the HTTP API. It knows the model, and nothing of the server."""

from api.client.activity import ActivityCalls
from api.client.contacts import ContactCalls
from api.client.errors import ApiError, ClientError, Unreachable
from api.client.sequences import SequenceCalls
from api.client.settings import SettingsCalls
from api.client.transport import every, if_found

__all__ = ["ApiError", "Client", "ClientError", "Unreachable", "every", "if_found"]


class Client(SettingsCalls, ContactCalls, SequenceCalls, ActivityCalls):
    """A method for each route: `async with Client(url, key) as client`."""
