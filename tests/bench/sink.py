"""Postfix's smtp-sink, and the mail that every sending benchmark sends to it."""

import os
import shutil
import subprocess
from contextlib import asynccontextmanager

import anyio

from tests.support.http import until
from tests.support.process import free_port

SUBJECT = "A question for {{ company }}"
_PARAGRAPH = "We help teams like yours follow up with everyone they meet, without anyone slipping through. "
TEXT = "Hi {{ first_name }},\n\n" + _PARAGRAPH * 5 + "\n\nWould that be of use at {{ company }}?\n"
HTML = (
    "<p>Hi {{ first_name }},</p>\n"
    + f"<p>{_PARAGRAPH}</p>\n" * 5
    + "<p>Would that be of use at {{ company }}?</p>\n"
)
"""With the text, the headers and the unsubscribe link, a little over 2 KB."""


def postfix_program(name):
    return shutil.which(name, path=f"/usr/sbin:{os.environ['PATH']}")


class Sink:
    def __init__(self, process, port):
        self.port, self._process = port, process

    def settings(self):
        return {"host": "127.0.0.1", "port": self.port, "security": "none"}

    async def wait(self):
        """Until it has had the mails that it was told to stop after."""
        with anyio.fail_after(600):
            await self._process.wait()


@asynccontextmanager
async def smtp_sink(*options):
    port = free_port()
    user = ["-u", "root"] if os.geteuid() == 0 else []
    command = [
        postfix_program("smtp-sink"),
        *user,
        "-m",
        "1000",
        *map(str, options),
        f"127.0.0.1:{port}",
        "1000",
    ]

    async def is_listening():
        try:
            await (await anyio.connect_tcp("127.0.0.1", port)).aclose()
        except OSError:
            return False
        return True

    async with await anyio.open_process(
        command, stdin=subprocess.DEVNULL, stdout=None, stderr=None
    ) as process:
        try:
            await until(is_listening)
            yield Sink(process, port)
        finally:
            if process.returncode is None:
                process.kill()
