"""`tool_choice`, which OpenAI's two formats share."""

from bats_server.gateway.wires.json_access import kind_of


def forces_a_call(choice: object) -> bool:
    names_a_tool = isinstance(choice, dict) and kind_of(choice) != "allowed_tools"
    return names_a_tool or choice == "required"
