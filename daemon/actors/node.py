"""The daemon's top actor."""

import anyio
from anyio.abc import TaskStatus

from daemon.actors.stage import Stage
from daemon.services.context import Context


class Node:
    def __init__(self, context: Context, node_id: str, *, name: str, lease_seconds: float) -> None:
        self.stage = Stage(context)
        self._stopped = anyio.Event()

    async def run(self, *, task_status: TaskStatus[None] = anyio.TASK_STATUS_IGNORED) -> None:
        self.stage.tick()
        task_status.started()
        try:
            await self._stopped.wait()
        finally:
            self.stage.close()

    async def stop(self) -> None:
        self._stopped.set()
