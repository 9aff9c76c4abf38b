"""How a client command fails."""


class CommandError(Exception):
    """One line for the user, which names the cause and what to do."""
