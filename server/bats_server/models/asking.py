"""Gets a usable reply out of a model. A request is sent again only with a change that can mend it."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from typing import TypeVar

from bats_policies.calls import calls_in
from bats_policies.prompts import Prompts
from bats_policies.shortening import shorten_quotes
from bats_server.errors import BatsError
from bats_server.metering.spending import BudgetSession
from bats_server.models.failures import ContextOverflowError, ToolsRejectedError
from bats_server.models.metered import MeteredModel, OverBudgetError
from bats_server.models.model import LOW_EFFORT, Completion, Message, Request

T = TypeVar("T")

_MAX_BAD_REPLY_CHARS = 2000
_FRAMING_BYTES = 200


class Fault(StrEnum):
    """Why a reply cannot be used."""

    REFUSED = "refused"
    MALFORMED_CALL = "malformed_call"
    OUTPUT_CAP = "output_cap"
    CONTEXT_OVERFLOW = "context_overflow"
    UNREADABLE = "unreadable"


_REMEDIES = {
    Fault.REFUSED: "Reword the question, or choose another --model",
    Fault.MALFORMED_CALL: "Try the other --tool-calls mode, or another --model",
    Fault.OUTPUT_CAP: "Raise --max-output, or lower --thinking",
    Fault.CONTEXT_OVERFLOW: "Give the model a longer context, or choose another --model",
}


class UnusableReplyError(BatsError):
    """The model gave no reply that can be used. The message ends with a remedy, if one is known."""

    def __init__(self, reason: str, fault: Fault = Fault.UNREADABLE) -> None:
        super().__init__(f"{reason}. {_REMEDIES[fault]}" if fault in _REMEDIES else reason)
        self.fault = fault


async def reply_to(
    model: MeteredModel, session: BudgetSession, role: str, write: Callable[[], Request]
) -> Completion:
    """Return the model's reply, and retry with a changed request where that can help.

    `write` is called for each try, and heeds `model.window` and `model.takes_tools` as they then are. Raise
    `UnusableReplyError`, and whatever `MeteredModel.generate` raises.
    """
    reply = await _generate_until_it_fits(model, session, role, write)
    if reply.is_all_thinking and model.can_think_less(write()):
        model.tell(f"{model.name} spent its whole output on thinking, and is asked again at low effort")
        reply = await _generate_until_it_fits(
            model, session, role, lambda: replace(write(), thinking=LOW_EFFORT)
        )
    if reply.blocked:
        raise UnusableReplyError(f"{model.name} refused to reply ({reply.blocked})", Fault.REFUSED)
    if reply.is_all_thinking:
        raise _all_thinking_error(model, reply)
    return reply


async def ask(
    model: MeteredModel,
    session: BudgetSession,
    role: str,
    prompt: str,
    parse: Callable[[str], T],
    prompts: Prompts,
) -> T:
    """Send a prompt, and return the parsed reply. If `parse` raises `ValueError`, retry once."""
    correction: tuple[Message, ...] = ()

    def write() -> Request:
        other_bytes = _FRAMING_BYTES + sum(len(message.text.encode()) for message in correction)
        max_bytes = model.window.max_input_bytes
        fitted = prompt if max_bytes is None else shorten_quotes(prompt, max_bytes - other_bytes)
        return Request((Message("user", fitted), *correction))

    while True:
        reply = await reply_to(model, session, role, write)
        try:
            return parse(_whole_text(reply))
        except ValueError as error:
            problem = f"the reply of {model.name} cannot be used: {error}"
            if correction:
                fault = Fault.OUTPUT_CAP if reply.cut_off else Fault.UNREADABLE
                raise UnusableReplyError(problem, fault) from None
            model.tell(f"{problem}; it is asked again")
            correction = (
                Message("assistant", reply.text[:_MAX_BAD_REPLY_CHARS].strip() or "…"),
                Message("user", prompts.render("retry", problem=error)),
            )


def _whole_text(reply: Completion) -> str:
    if reply.cut_off:
        raise ValueError("it was cut off at the output limit")
    if reply.malformed and not reply.text:
        raise ValueError(f"it ended with {reply.malformed}")
    return reply.text


async def _generate_until_it_fits(
    model: MeteredModel, session: BudgetSession, role: str, write: Callable[[], Request]
) -> Completion:
    """Get a reply, and retry while the request is too long for the context or its tools are not taken."""
    window = model.window
    while True:
        request, written_for = write(), window.tokens
        try:
            reply = await model.generate(session, role, request)
        except ToolsRejectedError as error:
            model.takes_tools = False
            model.tell(f"{error}; tools are offered in text from now on")
            continue
        except ContextOverflowError as error:
            # A request beside this one may have narrowed it already.
            if window.tokens == written_for and not window.narrow(request, error.stated, model.max_output):
                raise UnusableReplyError(str(error), Fault.CONTEXT_OVERFLOW) from None
            model.tell(
                f"the request was too long for {model.name}; it now gets about {window.tokens:,} tokens"
            )
            continue
        if reply.lost_its_tools:
            model.takes_tools = False
            model.tell(
                f"the server of {model.name} dropped the tools, so they are offered in text from now on"
            )
            if not calls_in(reply.text):
                continue
        if not reply.tokens_read_if_cut:
            return reply
        model.tell(
            f"{model.name} read only {reply.tokens_read_if_cut:,} tokens of a longer request, "
            "so its server cuts prompts. "
            "Raise its context length; in Ollama that is OLLAMA_CONTEXT_LENGTH"
        )
        if window.tokens == written_for and not window.narrow_to_a_count(request, reply.tokens_read_if_cut):
            return reply


def _all_thinking_error(model: MeteredModel, reply: Completion) -> BatsError:
    """Return the error for a reply that spent its whole output cap on thinking."""
    reason = f"{model.name} spent its whole output cap of {reply.cap:,} tokens on thinking"
    if reply.cap_is_the_budgets:
        return OverBudgetError(f"{reason}, and the budget allows no more")
    is_the_windows = reply.cap < model.max_output
    return UnusableReplyError(reason, Fault.CONTEXT_OVERFLOW if is_the_windows else Fault.OUTPUT_CAP)
