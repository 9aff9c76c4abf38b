from tests.support.commands import command, lone_command

__all__ = ["command", "lone_command"]
