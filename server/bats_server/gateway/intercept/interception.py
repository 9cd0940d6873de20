"""What one run's proxy is and has seen. It loads quickly, since the agent waits for it to start."""

import secrets
import socket
from base64 import b64encode
from collections.abc import Callable, Iterable

from bats_server.gateway.intercept.authority import Authority
from bats_server.gateway.intercept.hosts import Host, OpenedHosts

_USER = "bats"
_MOST_HOSTS_REMEMBERED = 200


class Interception:
    """The listener, certificate authority and token of one run's proxy, and the hosts that it has seen."""

    def __init__(self, named_hosts: Iterable[Host], tell: Callable[[str], None]) -> None:
        """Start listening on loopback. `tell` shows a person a line at once."""
        self.opened = OpenedHosts(named_hosts)
        self.authority = Authority(self.opened.names)
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        token = secrets.token_hex(16)
        self.url = f"http://{_USER}:{token}@127.0.0.1:{self.listener.getsockname()[1]}"
        self._credentials = b64encode(f"{_USER}:{token}".encode())
        self._tell = tell
        self._told: set[str] = set()
        self.unmetered: dict[str, str] = {}
        """The model hosts that were used and not metered, each with the reason."""
        self.tunnelled: set[str] = set()

    def admits(self, proxy_authorization: bytes) -> bool:
        scheme, _, credentials = proxy_authorization.strip().partition(b" ")
        return scheme.lower() == b"basic" and secrets.compare_digest(credentials.strip(), self._credentials)

    def record_tunnel(self, host: Host) -> None:
        if service := host.unmetered_service:
            self.record_unmetered(host, f"{service} cannot be metered")
        elif not host.is_loopback and len(self.tunnelled) < _MOST_HOSTS_REMEMBERED:
            self.tunnelled.add(str(host))

    def record_unmetered(self, host: Host, reason: str) -> None:
        if str(host) not in self.unmetered and len(self.unmetered) < _MOST_HOSTS_REMEMBERED:
            self.unmetered[str(host)] = reason
            self._tell(f"WARNING: requests to {host} are NOT capped: {reason}.")

    def record_distrust(self, host: Host) -> None:
        if str(host) not in self._told:
            self._told.add(str(host))
            self._tell(
                f"a program hung up on our certificate for {host}, which is opened to meter its requests. "
                "Have it trust the file in $SSL_CERT_FILE, or run with `--intercept off`."
            )
