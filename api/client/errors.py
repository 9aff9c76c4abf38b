"""Why a call gave no result."""


class ClientError(Exception):
    """Its text is one line for the user."""


class Unreachable(ClientError):
    """No answer came, or what answered is not Paceline. A change may or may not have been made."""


class ApiError(ClientError):
    """The daemon said no."""

    def __init__(self, status: int, code: str, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.message = message
        self.field = field
