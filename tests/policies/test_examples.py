from importlib.util import find_spec

from tests.support import needs

HINT = "run `uv sync --group examples`"


def test_mini_swe_agent_is_capped_and_can_still_hand_in(tmp_path, monkeypatch):
    needs(find_spec("minisweagent"), HINT)
    monkeypatch.setenv("MSWEA_GLOBAL_CONFIG_DIR", str(tmp_path))
    from minisweagent.environments.local import LocalEnvironment
    from minisweagent.models.test_models import DeterministicModel, make_output

    from examples.mini_swe_agent import SUBMIT, BudgetedAgent

    commands = ["echo 1 > one.out", "echo 2 > two.out", "echo 3 > three.out", f"{SUBMIT} && echo done"]
    model = DeterministicModel(
        outputs=[make_output("Next.", [{"command": each}], cost=0) for each in commands]
    )
    templates = {"system_template": "Fix it.", "instance_template": "{{task}}"}
    agent = BudgetedAgent(model, LocalEnvironment(cwd=str(tmp_path)), budget="total=2", **templates)
    assert agent.run("A task")["submission"].strip() == "done"
    assert sorted(path.name for path in tmp_path.glob("*.out")) == ["one.out", "two.out"]
    seen = [message["content"] for message in agent.messages]
    assert "CRITICAL (under" in seen[0] and "Total Budget Remaining: 1" in seen[3] and "is spent" in seen[7]


def test_a_pydantic_ai_conversation_shares_one_cap():
    needs(find_spec("pydantic_ai"), HINT)
    from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart, ToolReturnPart
    from pydantic_ai.models.function import FunctionModel

    from examples.pydantic_ai_agent import converse

    def scripted(messages, info):
        assert "CRITICAL (under" in messages[-1].instructions
        assert [list(tool.parameters_json_schema["properties"]) for tool in info.function_tools] == [
            ["order"]
        ] * 2
        last = messages[-1].parts[-1]
        reply = (
            TextPart(last.content)
            if isinstance(last, ToolReturnPart)
            else ToolCallPart(last.content, {"order": "B2"})
        )
        return ModelResponse(parts=[reply])

    first, second, third = converse(
        FunctionModel(scripted), ["order_status", "can_cancel", "order_status"], "total=2"
    )
    assert first.startswith("packing") and "Total Budget Remaining: 1" in first
    assert second.startswith("true") and third.startswith("The Total budget (total=2) is spent")
