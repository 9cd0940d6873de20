"""The `research` prompt. A person invokes it, and that is what entitles it to mint a session."""

import mcp_types
from anyio.to_thread import run_sync
from mcp.shared.exceptions import MCPError

from bats_policies.block import quote
from bats_policies.limits import format_limits
from bats_policies.prompts import Prompts
from bats_server.errors import CallError, LedgerError
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import RecordKind
from bats_server.ledger.sessions import Caller
from bats_server.metering.caller import SESSION_KEY, Context, identify
from bats_server.metering.meter import Meter
from bats_server.tools.questions import MAX_QUESTION_CHARS

_PROMPT = mcp_types.Prompt(
    name="research",
    title="Research on a budget",
    description="Research a question with the BATS method, on a fresh budget of its own.",
    arguments=[mcp_types.PromptArgument(name="question", description="What to find out.", required=True)],
)

# Claude Code gives an argument one word. It shows the model the whole line, just before our text.
_CLIENTS_THAT_CUT_ARGUMENTS = ("claude-code",)
_THE_TYPED_LINE = (
    "The question is all that I typed after the command, which is shown above. "
    "Pass it whole as `question` in your first call of plan or verify."
)


async def list_prompts(_: Context, __: object) -> mcp_types.ListPromptsResult:
    return mcp_types.ListPromptsResult(prompts=[_PROMPT])


async def get_prompt(
    meter: Meter, prompts: Prompts, context: Context, request: mcp_types.GetPromptRequestParams
) -> mcp_types.GetPromptResult:
    question = (request.arguments or {}).get("question", "").strip()
    if request.name != _PROMPT.name or not 0 < len(question) <= MAX_QUESTION_CHARS:
        problem = (
            f"The one prompt is `research`. It needs a `question` of at most {MAX_QUESTION_CHARS} characters."
        )
        raise MCPError(mcp_types.INVALID_PARAMS, problem)
    try:
        account = meter.account_of(context)
        caller = identify(context, account)
        is_cut = caller.client in _CLIENTS_THAT_CUT_ARGUMENTS and len(question.split()) == 1
        known = "" if is_cut else question
        session = account.pinned_session or await run_sync(_mint_session, meter.ledger, caller, known)
    except (LedgerError, CallError) as error:
        raise MCPError(mcp_types.INTERNAL_ERROR, str(error)) from None
    text = prompts.render(
        "research",
        question=quote(known) if known else _THE_TYPED_LINE,
        session=session,
        budget=format_limits(account.budget),
        guideline=prompts.render("guideline"),
    )
    message = mcp_types.PromptMessage(role="user", content=mcp_types.TextContent(text=text))
    return mcp_types.GetPromptResult(messages=[message], _meta={SESSION_KEY: session})


def _mint_session(ledger: Ledger, caller: Caller, question: str) -> str:
    session = ledger.mint(caller)
    if question:
        ledger.record(session, RecordKind.QUESTION, question, {})
    return session.name
