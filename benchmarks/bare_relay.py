"""The least that a streaming relay on Starlette does. `python bare_relay.py UPSTREAM` prints its address."""

import socket
import sys

import httpx
import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.responses import StreamingResponse
from starlette.routing import Route

client = httpx.AsyncClient(base_url=sys.argv[1], timeout=None)


async def relay(request):
    headers = [(name, value) for name, value in request.headers.raw if name != b"host"]
    sent = client.build_request(
        "POST", request.path_params["path"], headers=headers, content=await request.body()
    )
    reply = await client.send(sent, stream=True)
    kind = reply.headers["content-type"]
    return StreamingResponse(
        reply.aiter_raw(), reply.status_code, media_type=kind, background=BackgroundTask(reply.aclose)
    )


listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(f"http://127.0.0.1:{listener.getsockname()[1]}/anthropic", flush=True)
app = Starlette(routes=[Route("/anthropic/{path:path}", relay, methods=["POST"])])
uvicorn.Server(uvicorn.Config(app, log_level="error", access_log=False)).run([listener])
