"""The HTTP server of an embedded gateway, with the run's proxy beside it in the same event loop."""

import socket

import anyio
import uvicorn

from bats_server.gateway.app import Gateway
from bats_server.gateway.intercept.interception import Interception
from bats_server.gateway.intercept.proxy import Proxy


class GatewayServer(uvicorn.Server):
    """A uvicorn server that also runs the run's proxy, if there is one."""

    def __init__(self, gateway: Gateway, interception: Interception | None, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._proxy = interception and Proxy(interception, gateway, self)

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        self.config.load()
        async with anyio.create_task_group() as group:
            if self._proxy:
                group.start_soon(self._proxy.accept_forever)
            await super().serve(sockets)
            group.cancel_scope.cancel()
