"""The proxy's request handlers."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from fnmatch import filter as matching
from functools import partial
from typing import Any

import mcp_types as types
from anyio.abc import TaskGroup
from mcp import Client
from mcp.shared.exceptions import MCPError

from bats_policies.budget import tool_key
from bats_policies.limits import CALLS, MEASURES
from bats_server.errors import CallError, clip, suggestion
from bats_server.metering.caller import Context, request_meta
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.meter import Meter
from bats_server.proxy.calls import metered_call
from bats_server.proxy.catalogue import PROMPTS, RESOURCES, TEMPLATES, TOOLS, Catalogue, offers_any
from bats_server.proxy.login import Logins, has_a_browser
from bats_server.proxy.notices import Notices
from bats_server.proxy.questions import Exchange, Questions
from bats_server.proxy.stamping import advertised
from bats_server.proxy.targets import Target
from bats_server.proxy.upstream import Upstream
from bats_server.settings import Settings

logger = logging.getLogger(__name__)

_LISTS: dict[str, Any] = {
    TOOLS: types.ListToolsResult,
    PROMPTS: types.ListPromptsResult,
    RESOURCES: types.ListResourcesResult,
    TEMPLATES: types.ListResourceTemplatesResult,
}
# These describe one hop, and each hop writes its own.
_HOP_META = ("progressToken", "bats/", "io.modelcontextprotocol/")


class Relay:
    """Routes each request to the upstream that serves it, and meters the tool calls."""

    def __init__(self, settings: Settings, meter: Meter, targets: list[Target], tasks: TaskGroup) -> None:
        self.catalogue = Catalogue(settings.home, tasks, lambda kind: self.notices.announce(kind))
        self.notices: Notices = Notices(self.catalogue.forget)
        self.questions = Questions(tasks)
        self.caller_capabilities = types.ClientCapabilities(elicitation=types.ElicitationCapability())
        self._settings = settings
        self._meter = meter
        self._has_checked_names = False
        seconds = settings.timeout / 1000
        logins = Logins(settings.logins_folder, can_ask=not settings.http and has_a_browser())
        self.catalogue.upstreams = [
            Upstream(t, logins, tasks, seconds, self._options, self.notices.follow) for t in targets
        ]

    async def list_all(self, kind: str, context: Context, params: types.PaginatedRequestParams | None) -> Any:
        """Answer a list request. One upstream keeps its own pages, and the lists of several become one."""
        only, *others = self.catalogue.upstreams
        if others or not offers_any((await only.link()).client, kind):
            by_name = await self.catalogue.refresh(kind)
            items = [
                o.item.model_copy(update={"name": n}) if kind in (TOOLS, PROMPTS) else o.item
                for n, o in by_name.items()
            ]
            page = _LISTS[kind](**{kind: items})
        else:
            options = {"cursor": params and params.cursor, "meta": _without_hop_keys(request_meta(context))}
            page = _strip_hop_meta(
                await only.send(lambda client, _: getattr(client, f"list_{kind}")(**options))
            )
        if kind == TOOLS:
            page.tools = [advertised(tool) for tool in page.tools]
        return page

    async def call_tool(self, context: Context, params: types.CallToolRequestParams) -> Any:
        async def run(exchange: Exchange, session: LedgerSession) -> types.CallToolResult:
            if (found := await self.catalogue.find(TOOLS, params.name)) is None:
                hint = suggestion(params.name[:64], self.catalogue.known(TOOLS))
                problem = f"There is no tool {clip(params.name, 64)!r}; {clip(hint, 1000)}"
                raise CallError("\n".join([problem, *self.catalogue.absences()]))
            self._warn_of_unmatched_names()
            forward = partial(self._forward, found.upstream, exchange, "call_tool", found.item.name)
            return await metered_call(
                self._settings, session, params.name, found.upstream.name, params.arguments or {}, forward
            )

        return await self._exchange(
            context, params, lambda each: self._meter.call(context, params.name, partial(run, each))
        )

    async def get_prompt(self, context: Context, params: types.GetPromptRequestParams) -> Any:
        upstream, name = await self._prompt(params.name)
        return await self._exchange(
            context, params, lambda each: self._forward(upstream, each, "get_prompt", name, params.arguments)
        )

    async def read_resource(self, context: Context, params: types.ReadResourceRequestParams) -> Any:
        async def read(exchange: Exchange) -> Any:
            *earlier, last = await self._owners(RESOURCES, params.uri)
            for upstream in earlier:
                with suppress(MCPError):
                    return await self._forward(upstream, exchange, "read_resource", params.uri)
            return await self._forward(last, exchange, "read_resource", params.uri)

        return await self._exchange(context, params, read)

    async def complete(self, _: Context, params: types.CompleteRequestParams) -> Any:
        reference, given = params.ref, params.context.arguments if params.context else None
        if isinstance(reference, types.PromptReference):
            upstream, name = await self._prompt(reference.name)
            reference = reference.model_copy(update={"name": name})
        else:
            upstream, *_others = await self._owners(TEMPLATES, reference.uri)
        argument = params.argument.model_dump()
        return _strip_hop_meta(
            await upstream.send(lambda client, _: client.complete(reference, argument, given))
        )

    async def _prompt(self, name: str) -> tuple[Upstream, str]:
        found = await self.catalogue.find(PROMPTS, name)
        return (found.upstream, found.item.name) if found else (self.catalogue.upstreams[0], name)

    async def _owners(self, kind: str, uri: str) -> list[Upstream]:
        """Return the upstreams that may serve a URI.

        One that nobody lists may come from a template, so every running upstream is then a candidate.
        """
        upstreams = self.catalogue.upstreams
        found = await self.catalogue.find(kind, uri) if len(upstreams) > 1 else None
        return [found.upstream] if found else [each for each in upstreams if each.client] or list(upstreams)

    async def _exchange(
        self, context: Context, params: Any, work: Callable[[Exchange], Awaitable[Any]]
    ) -> Any:
        return await self.questions.run(context, self._meter.account_name(context), params, work)

    async def _forward(self, upstream: Upstream, exchange: Exchange, method: str, *arguments: Any) -> Any:
        async def request(client: Client, extend: Callable[[float], None]) -> Any:
            async def on_progress(progress: float, total: float | None, message: str | None) -> None:
                extend(0)
                await exchange.context.session.report_progress(progress, total, message)

            exchange.extend = extend
            given = request_meta(exchange.context)
            options = (
                {"progress_callback": on_progress}
                if method == "call_tool" and "progressToken" in given
                else {}
            )
            with self.questions.in_flight(upstream.name, exchange):
                return await getattr(client, method)(*arguments, meta=_without_hop_keys(given), **options)

        return _strip_hop_meta(await upstream.send(request))

    def _options(self, upstream: Upstream) -> dict[str, Any]:
        return {
            "message_handler": self.notices.on_message,
            **self.questions.callbacks(upstream.name, self.caller_capabilities),
        }

    def _warn_of_unmatched_names(self) -> None:
        """Warn once of settings that match no tool. It is no error, as an upstream may add the tool later."""
        if not (self._has_checked_names or self.catalogue.absences()):
            self._has_checked_names = True
            known = self.catalogue.known(TOOLS)
            tools = [name.lower() for name in known]
            spellings = [*tools, *map(tool_key, known)]
            for setting in ("budget", "daily", "monthly", "top_up", "prices", "free", "units"):
                for name in getattr(self._settings, setting):
                    if name not in (*MEASURES, CALLS) and not matching(spellings, name):
                        logger.warning("--%s: %r matches no tool; %s", setting, name, suggestion(name, tools))


def _without_hop_keys(meta: Any) -> dict[str, Any] | None:
    """Return the `_meta` without the keys that describe one hop, or None if nothing is left."""
    return {key: value for key, value in (meta or {}).items() if not key.startswith(_HOP_META)} or None


def _strip_hop_meta(result: Any) -> Any:
    result.meta = _without_hop_keys(result.meta)
    return result
