"""A gateway for one program: on loopback, behind an unguessable address, in a thread of its own."""

import logging
import secrets
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from bats_server.gateway.routing import Route
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.settings import Settings

if TYPE_CHECKING:
    from starlette.types import Receive, Scope, Send

    from bats_server.gateway.app import Gateway
    from bats_server.gateway.intercept.interception import Interception

logger = logging.getLogger(__name__)

_READ_ON_SECONDS, _SETTLE_SECONDS = 5, 8
_KEEP_ALIVE_SECONDS = 3600
_SCREEN_PATH = "screen"


class EmbeddedGateway:
    """A gateway inside this process. It listens at once, so the program need not wait for it to load."""

    def __init__(self, tell: Callable[[str], None] = logger.warning) -> None:
        self._tell = tell
        self._token = secrets.token_hex(16)
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/{self._token}"
        self._gateway: Gateway | None = None
        self._routes: Mapping[str, Route] = {}

    @property
    def has_had_a_request(self) -> bool:
        """Tell whether a paid request has come. A program may list the models here, and then go round it."""
        return self._gateway is not None and self._gateway.has_had_a_paid_request

    @property
    def screen_url(self) -> str:
        """Return the address at which a host's plugin or hook reads what to show."""
        return f"{self.url}/{_SCREEN_PATH}"

    def switch_to(self, session_name: str) -> None:
        """Charge later requests to another session. It must be serving."""
        assert self._gateway
        self._gateway.switch_to(session_name)

    @contextmanager
    def serving(
        self,
        settings: Settings,
        routes: Mapping[str, Route],
        interception: "Interception | None" = None,
        *,
        tells_of_landings: bool = False,
    ) -> Iterator[None]:
        """Serve in the background. On the way out, requests that are still open are settled."""
        import uvicorn

        from bats_server.gateway.app import Gateway
        from bats_server.gateway.server import GatewayServer

        ledger = Ledger(open_database(settings.ledger_location), keeps_text=not settings.no_text)
        gateway = self._gateway = Gateway(
            settings, ledger, routes, self._tell, tells_of_landings=tells_of_landings
        )
        self._routes = routes
        server = GatewayServer(
            gateway,
            interception,
            uvicorn.Config(
                self._answer,
                interface="asgi3",
                lifespan="off",
                loop="asyncio" if sys.platform == "win32" else "uvloop",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                ws="none",
                server_header=False,
                date_header=False,
                timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            ),
        )
        thread = threading.Thread(target=server.run, args=([self._listener],), daemon=True)
        with closing(ledger.database):
            thread.start()
            try:
                yield
            finally:
                gateway.stop_reading_on(_READ_ON_SECONDS)
                server.should_exit = True
                thread.join(_SETTLE_SECONDS)
                gateway.end_holdbacks()

    async def _answer(self, scope: "Scope", receive: "Receive", send: "Send") -> None:
        from starlette.responses import PlainTextResponse

        from bats_server.gateway.screen_route import serve_the_screen

        token, slash, rest = scope["path"].removeprefix("/").partition("/")
        is_ours = secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
        if is_ours and self._gateway and rest.partition("/")[0] in self._routes:
            await self._gateway({**scope, "path": slash + rest}, receive, send)
        elif is_ours and self._gateway and rest == _SCREEN_PATH:
            await serve_the_screen(self._gateway, scope, receive, send)
        else:
            await PlainTextResponse("Not found", 404)(scope, receive, send)
