"""Finds the tool through which an agent takes its final answer, as frameworks do for typed output."""

import re

from bats_server.gateway.wires.wire import Tools, Wire

# Those of pydantic-ai, smolagents, Claude Code, Google's ADK, Cline and Gemini CLI's sub-agents.
_USUAL_NAMES = re.compile(
    r"final_(result|answer|output)\w*|structured_?output|set_model_response|attempt_completion|complete_task",
    re.IGNORECASE,
)
# An agent that may not reply in words has to end through a tool, so there a plain word is evidence enough.
_WORDS_FOR_ENDING = re.compile(r"finish|done|submit|answer|respond|terminate|json", re.IGNORECASE)
_CLASS_NAME = re.compile(r"[A-Z][A-Za-z0-9]{0,63}")


def answer_tool(wire: Wire, tools: Tools) -> str:
    """Return the name of the tool that takes the answer, or nothing if there is none or it is in doubt."""
    if named := next(filter(_USUAL_NAMES.fullmatch, tools.names), ""):
        return named[:64]
    if not (tools.is_forced and tools.names):
        return ""
    if named := next(filter(_WORDS_FOR_ENDING.fullmatch, tools.names), ""):
        return named
    # LangChain and others add the output's schema last, under the name of its class.
    *others, last = tools.names
    stands_out = _CLASS_NAME.fullmatch(last) and not any(map(_CLASS_NAME.fullmatch, others))
    return last if stands_out and last not in wire.called_tools() else ""
