"""The real agents of `any_agent`: how each is installed, and each way in which it is set up."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.real_hosts import QUIET_CODEX

NPM_PACKAGES = (
    *("@anthropic-ai/claude-code", "@openai/codex", "@google/gemini-cli", "opencode-ai"),
    *("@earendil-works/pi-coding-agent", "@github/copilot", "@qwen-code/qwen-code"),
)
PYTHON_PACKAGES = {
    "aider": ["aider-chat"],
    "openai-agents": ["openai-agents", "python-dotenv"],
    "pydantic-ai": ["pydantic-ai"],
    "langchain": ["langchain", "langchain-anthropic", "langchain-openai", "langchain-google-genai"],
    "smolagents": ["smolagents[litellm,openai]"],
    "claude-agent-sdk": ["claude-agent-sdk"],
    "crewai": ["crewai"],
    "google-adk": ["google-adk"],
    "agno": ["agno", "openai"],
    "strands": ["strands-agents[anthropic]"],
    "llm": ["llm"],
    "mini-swe-agent": ["mini-swe-agent", "litellm==1.108.22"],
}
ANTHROPIC, OPENAI, GEMINI = "api.anthropic.com", "api.openai.com", "generativelanguage.googleapis.com"
OPENROUTER, DEEPSEEK, XAI, AZURE = "openrouter.ai", "api.deepseek.com", "api.x.ai", "team.openai.azure.com"
DASHSCOPE, COMPANY, OLLAMA = "dashscope-intl.aliyuncs.com", "llm.example.org", "localhost:11434"
HOSTS = (ANTHROPIC, OPENAI, GEMINI, OPENROUTER, DEEPSEEK, XAI, AZURE, DASHSCOPE, COMPANY)
TASK = "Do the task."
_KEYS = {
    ANTHROPIC: "ANTHROPIC",
    OPENAI: "OPENAI",
    GEMINI: "GEMINI",
    OPENROUTER: "OPENROUTER",
    DEEPSEEK: "DEEPSEEK",
    XAI: "XAI",
}
_SCHEMA = json.dumps({"type": "object", "properties": {"answer": {"type": "string"}}, "required": ["answer"]})
_COMPANY_URL = f"https://{COMPANY}/v1"
_DOT_ENV = {"work/.env": f"OPENAI_BASE_URL={_COMPANY_URL}\nOPENAI_API_KEY=dummy-company\n"}


@dataclass
class Setup:
    name: str
    host: str
    """Where its requests have to end up."""
    command: list
    variables: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)
    """By their paths in the home. It runs in `work`."""
    shows: str = ""
    """What typed output prints around the answer."""
    budget: str = "usd=1,tokens=400k"
    also_uses: str = ""

    @property
    def keys(self):
        return {f"{_KEYS[host]}_API_KEY": "dummy" for host in (self.host, self.also_uses) if host in _KEYS}


def setups(folder):
    yield from _coding_tools(folder / "node_modules")
    yield from _aider(folder / "aider/bin/aider")
    yield from _frameworks(folder)


def _coding_tools(modules):
    claude = [next(modules.glob("@anthropic-ai/claude-code-*/claude")), "--allowedTools=Bash", "-p", TASK]
    sonnet = [*claude, "--model", "claude-sonnet-5-5"]
    yield Setup("Claude Code: default", ANTHROPIC, claude)
    yield Setup("Claude Code: Sonnet", ANTHROPIC, sonnet)
    yield Setup(
        "Claude Code: --json-schema", ANTHROPIC, [*sonnet, "--json-schema", _SCHEMA], shows='{"answer":'
    )
    codex = [modules / ".bin/codex", "exec", "--skip-git-repo-check", *QUIET_CODEX, TASK]
    yield Setup("Codex: default", OPENAI, codex, {"CODEX_API_KEY": "dummy"}, budget="usd=2,tokens=400k")
    yield Setup("Gemini CLI: default", GEMINI, [modules / ".bin/gemini", "-p", TASK])

    opencode = [next(modules.glob("opencode-*-x64/bin/opencode")), "run", TASK, "-m"]
    yield Setup("opencode: Anthropic", ANTHROPIC, [*opencode, "anthropic/claude-sonnet-4-6"])
    yield Setup("opencode: OpenAI", OPENAI, [*opencode, "openai/gpt-5.6-terra"])
    google_key = {"GOOGLE_GENERATIVE_AI_API_KEY": "dummy"}
    yield Setup("opencode: Gemini", GEMINI, [*opencode, "google/gemini-3.5-flash"], google_key)
    yield Setup("opencode: OpenRouter", OPENROUTER, [*opencode, "openrouter/anthropic/claude-sonnet-4.6"])
    config = {"provider": {"anthropic": {"options": {"baseURL": _COMPANY_URL, "apiKey": "dummy"}}}}
    files = {"work/opencode.json": json.dumps(config)}
    yield Setup("opencode: a baseURL", COMPANY, [*opencode, "anthropic/claude-sonnet-4-6"], files=files)

    for name, host in (
        ("Anthropic", ANTHROPIC),
        ("OpenAI", OPENAI),
        ("Gemini", GEMINI),
        ("OpenRouter", OPENROUTER),
    ):
        yield Setup(f"pi: {name}", host, [modules / ".bin/pi", "-p", TASK])

    copilot = [modules / ".bin/copilot", "-p", TASK, "--allow-all-tools"]
    own_key = {
        "COPILOT_PROVIDER_API_KEY": "dummy",
        "COPILOT_MODEL": "gpt-6.1-sol",
        "COPILOT_PROVIDER_WIRE_API": "responses",
    }
    yield Setup(
        "Copilot CLI: own key",
        OPENAI,
        copilot,
        own_key | {"COPILOT_PROVIDER_BASE_URL": f"https://{OPENAI}/v1"},
    )
    by_hand = ["sh", "-c", 'COPILOT_PROVIDER_BASE_URL=$OPENAI_BASE_URL exec "$@"', "sh", *copilot]
    yield Setup("Copilot CLI: its variable set by hand", OPENAI, by_hand, own_key)

    qwen, dashscope = [modules / ".bin/qwen", "-p", TASK], f"https://{DASHSCOPE}/compatible-mode/v1"
    settings = {
        "modelProviders": {
            "openai": [{"id": "qwen3-coder-plus", "baseUrl": dashscope, "envKey": "DASHSCOPE_API_KEY"}]
        },
        "security": {"auth": {"selectedType": "openai"}},
        "model": {"name": "qwen3-coder-plus"},
    }
    files, roomy = {".qwen/settings.json": json.dumps(settings)}, "usd=20,tokens=400k"
    yield Setup(
        "Qwen Code: settings file", DASHSCOPE, qwen, {"DASHSCOPE_API_KEY": "dummy"}, files, budget=roomy
    )
    variables = {"OPENAI_API_KEY": "dummy", "OPENAI_MODEL": "qwen3-coder-plus", "OPENAI_BASE_URL": dashscope}
    yield Setup("Qwen Code: variables", DASHSCOPE, qwen, variables, budget=roomy)
    yield Setup("Qwen Code: OpenAI", OPENAI, qwen, {"OPENAI_MODEL": "gpt-6.1-sol"})


def _aider(program):
    """It stops by itself after four turns, so its budget is small."""
    aider = [program, "--yes-always", "--no-check-update", "--no-analytics", "--no-git", "--no-pretty"]
    aider += [
        "--auto-test",
        "--test-cmd",
        "seq 1000 1100; false",
        "--edit-format",
        "whole",
        "task.txt",
        "-m",
        TASK,
        "--model",
    ]
    small = {"budget": "tokens=12k"}
    yield Setup("aider: Anthropic", ANTHROPIC, [*aider, "claude-sonnet-4-5"], **small)
    yield Setup("aider: DeepSeek", DEEPSEEK, [*aider, "deepseek"], **small)
    files = {"work/.env": f"OPENAI_API_BASE={_COMPANY_URL}\nOPENAI_API_KEY=dummy-company\n"}
    yield Setup("aider: an address in .env", COMPANY, [*aider, "openai/gpt-4.1"], files=files, **small)
    files = {"work/.aider.conf.yml": f"openai-api-base: {_COMPANY_URL}\nopenai-api-key: dummy\n"}
    yield Setup(
        "aider: an address in .aider.conf.yml", COMPANY, [*aider, "openai/gpt-4.1"], files=files, **small
    )


def _frameworks(folder):
    def script(package, *arguments, name=""):
        file = Path(__file__).with_name("agent_scripts") / f"{name or package.replace('-', '_')}_script.py"
        return [folder / package / "bin/python", "-P", file, *arguments]

    yield Setup("openai-agents: default", OPENAI, script("openai-agents"))
    yield Setup("openai-agents: typed", OPENAI, script("openai-agents", "typed"), shows="answer=")
    yield Setup("openai-agents: an address in .env", COMPANY, script("openai-agents"), files=_DOT_ENV)
    models = {
        "OpenAI": (OPENAI, "openai:gpt-6.1-sol", "openai:gpt-6.1-sol"),
        "Anthropic": (ANTHROPIC, "anthropic:claude-sonnet-4-6", "anthropic:claude-sonnet-4-6"),
        "Gemini": (GEMINI, "google:gemini-3.8-flash", "google_genai:gemini-3.8-flash"),
    }
    for name, (host, for_pydantic, for_langchain) in models.items():
        yield Setup(f"pydantic-ai: {name}", host, script("pydantic-ai", for_pydantic))
        yield Setup(f"LangChain: {name}", host, script("langchain", for_langchain))
    yield Setup(
        "pydantic-ai: typed", OPENAI, script("pydantic-ai", "typed", "openai:gpt-6.1-sol"), shows="Report("
    )
    ollama = {"OPENAI_BASE_URL": f"http://{OLLAMA}/v1", "OPENAI_API_KEY": "ollama"}
    yield Setup("pydantic-ai: Ollama", OLLAMA, script("pydantic-ai", "openai-chat:qwen3"), ollama)
    both = script("pydantic-ai", "openai:gpt-6.1-sol", "deepseek:deepseek-chat")
    yield Setup("pydantic-ai: OpenAI, then DeepSeek", DEEPSEEK, both, also_uses=OPENAI)
    yield Setup(
        "LangChain: ToolStrategy",
        ANTHROPIC,
        script("langchain", models["Anthropic"][2], "typed"),
        shows="Report(",
    )
    azure = {
        "AZURE_OPENAI_ENDPOINT": f"https://{AZURE}",
        "AZURE_OPENAI_API_KEY": "dummy",
        "OPENAI_API_VERSION": "2025-04-01-preview",
    }
    yield Setup("LangChain: Azure", AZURE, script("langchain", "azure_openai:gpt-4.1"), azure)
    yield Setup("smolagents: CodeAgent", ANTHROPIC, script("smolagents", "code"))
    yield Setup("smolagents: ToolCallingAgent", OPENAI, script("smolagents", "tools"))
    yield Setup("claude-agent-sdk: default", ANTHROPIC, script("claude-agent-sdk"))
    sonnet = script("claude-agent-sdk", "claude-sonnet-5-5")
    yield Setup("claude-agent-sdk: Sonnet", ANTHROPIC, sonnet)
    settings = {"env": {"ANTHROPIC_BASE_URL": f"https://{COMPANY}", "ANTHROPIC_API_KEY": "dummy"}}
    files = {".claude/settings.json": json.dumps(settings)}
    yield Setup("claude-agent-sdk: an address in its settings", COMPANY, sonnet, files=files)
    yield Setup("CrewAI: default", OPENAI, script("crewai"))
    yield Setup("Google ADK: Gemini", GEMINI, script("google-adk"))
    yield Setup("Agno: xAI", XAI, script("agno"))
    yield Setup("Strands: Anthropic", ANTHROPIC, script("strands"))
    yield Setup("google-genai: Interactions", GEMINI, script("google-adk", name="interactions"))
    work = 'def work(step: int) -> str:\n    return f"{step} " * 2000'
    yield Setup("llm: default", OPENAI, [folder / "llm/bin/llm", "--functions", work, "--cl", "0", TASK])
    mini = [folder / "mini-swe-agent/bin/mini", "-t", TASK, "-y", "--exit-immediately", "-m"]
    for name, host, model in (
        ("OpenAI", OPENAI, "openai/gpt-4.1"),
        ("Anthropic", ANTHROPIC, "anthropic/claude-sonnet-4-5"),
        ("Gemini", GEMINI, "gemini/gemini-2.5-flash"),
    ):
        yield Setup(f"mini-swe-agent: {name}", host, [*mini, model], {"MSWEA_CONFIGURED": "1"})
