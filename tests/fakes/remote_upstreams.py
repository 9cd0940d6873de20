"""The rough upstream over HTTP: behind OAuth, and on the old SSE transport."""

import base64
import hashlib
import json
import queue
from urllib.parse import parse_qsl, urlencode

from tests.fakes.loopback import Loopback, Response
from tests.fakes.rough_upstream import reply_to


class ProtectedUpstream(Loopback):
    """Its own authorisation server, whose user agrees to everything. It takes only the newest token."""

    def __init__(self):
        super().__init__()
        self.token, self.grants, self.open_methods = "none yet", [], ()
        self.routes |= {
            "/mcp": self._serve,
            "/.well-known/oauth-protected-resource/mcp": {
                "resource": f"{self.url}/mcp",
                "authorization_servers": [self.url],
            },
            "/.well-known/oauth-authorization-server": {
                "issuer": self.url,
                **{f"{n}_endpoint": f"{self.url}/{n}" for n in ("authorization", "token", "registration")},
                "code_challenge_methods_supported": ["S256"],
                "response_types_supported": ["code"],
            },
            "/registration": lambda request: Response({**request.json, "client_id": "proxy"}, 201),
            "/authorization": self._authorise,
            "/token": self._issue,
        }

    def _serve(self, request):
        if request.method != "POST":
            return Response({}, 405)
        is_open = request.json.get("method") in self.open_methods
        if not is_open and request.headers.get("Authorization") != f"Bearer {self.token}":
            return Response({}, 401, {"WWW-Authenticate": "Bearer"})
        return reply_to(request.json) or Response(b"", 202)

    def _authorise(self, request):
        asked = request.params
        query = urlencode({"code": asked["code_challenge"], "state": asked["state"]})
        return Response(b"", 302, {"Location": f"{asked['redirect_uri']}?{query}"})

    def _issue(self, request):
        form = dict(parse_qsl(request.body.decode()))
        if form["grant_type"] == "authorization_code":
            proof = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest())
            assert proof.decode().rstrip("=") == form["code"]
        self.grants.append(form["grant_type"])
        self.token = f"secret-token-{len(self.grants)}"
        return {"access_token": self.token, "token_type": "Bearer", "refresh_token": "again"}


class SseUpstream(Loopback):
    def __init__(self):
        super().__init__({"/messages": self._receive, "*": self._open})
        self._replies = queue.Queue()

    def _open(self, request):
        if request.method != "GET":
            return Response({}, 405)
        return Response(self._events(), headers={"Content-Type": "text/event-stream"})

    def _events(self):
        yield b"event: endpoint\ndata: /messages\n\n"
        while not self.released.is_set():
            try:
                yield f"event: message\ndata: {json.dumps(self._replies.get(timeout=0.1))}\n\n".encode()
            except queue.Empty:
                continue

    def _receive(self, request):
        if reply := reply_to(request.json):
            self._replies.put(reply)
        return Response(b"", 202)
