"""Which hosts serve models, and whether their requests can be metered."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import urlsplit

from bats_server.settings.vendors import VENDORS

HTTPS_PORT = 443
_PORTS = {"https": HTTPS_PORT, "http": 80}
# Each name stands for its subdomains too. A test holds this list to the price table, which is slow to load.
KNOWN_HOSTS = (
    *(urlsplit(url).netloc for each in VENDORS.values() for url in (each.default_url, each.login_url) if url),
    "openai.azure.com",
    "services.ai.azure.com",
    "cognitiveservices.azure.com",
    "azure-api.net",
    "openrouter.ai",
    "router.huggingface.co",
    "githubcopilot.com",
    "models.github.ai",
    "ai-gateway.vercel.sh",
    "api.deepseek.com",
    "api.groq.com",
    "api.mistral.ai",
    "codestral.mistral.ai",
    "api.x.ai",
    "api.meta.ai",
    "api.moonshot.ai",
    "api.moonshot.cn",
    "api.kimi.com",
    "api.minimax.io",
    "api.minimax.com",
    "api.minimaxi.com",
    "api.z.ai",
    "open.bigmodel.cn",
    "dashscope.aliyuncs.com",
    "dashscope-intl.aliyuncs.com",
    "dashscope-us.aliyuncs.com",
    "api.arcee.ai",
    "api.avian.io",
    "inference.baseten.co",
    "api.cerebras.ai",
    "api.cloudflare.com",
    "api.cohere.ai",
    "api.cohere.com",
    "cloud.databricks.com",
    "azuredatabricks.net",
    "gcp.databricks.com",
    "api.doubleword.ai",
    "api.fireworks.ai",
    "modal.run",
    "modal.direct",
    "api.novita.ai",
    "oai.endpoints.kepler.ai.cloud.ovh.net",
    "api.perplexity.ai",
    "api.quicksilverpro.io",
    "api.together.xyz",
    "api.together.ai",
    "api.voyageai.com",
)
# These sign their requests, or speak a format of their own.
_UNMETERED = {
    r"bedrock-(runtime|mantle|agent-runtime)(-fips)?\..*\.(amazonaws\.com|api\.aws)": "Amazon Bedrock",
    r"(.*-)?aiplatform\.(.*\.)?googleapis\.com|claude\.googleapis\.com": "Vertex AI",
    r"(.*-)?cloudcode-pa\.(.*\.)?googleapis\.com": "a Google log-in",
    r"api\.cursor\.com|api\d?\.cursor\.sh": "Cursor",
    r"api\.(.*\.)?elevenlabs\.io": "ElevenLabs",
    r"api\.typesafe\.ai": "TypeSafe",
}


@dataclass(frozen=True)
class Host:
    """A host's name and port."""

    name: str
    port: int = HTTPS_PORT

    @classmethod
    def parse(cls, address: str) -> "Host":
        """Read `HOST`, `HOST:PORT` or a URL. Raises `ValueError`."""
        parts = urlsplit(address if "://" in address else f"https://{address}")
        name = (parts.hostname or "").rstrip(".").encode("idna").decode()
        if parts.scheme not in _PORTS or not re.fullmatch(r"[\w.:-]+", name):
            raise ValueError(f"{address!r} is not a host; write one like llm.example.org or localhost:4000")
        return cls(name, parts.port or _PORTS[parts.scheme])

    @property
    def is_loopback(self) -> bool:
        return self.name in ("localhost", "::1") or re.fullmatch(r"127(\.\d+){3}", self.name) is not None

    @property
    def is_known(self) -> bool:
        is_listed = any(self.name == known or self.name.endswith(f".{known}") for known in KNOWN_HOSTS)
        return is_listed and self.port == HTTPS_PORT

    @property
    def unmetered_service(self) -> str:
        """Return the service's name if this is a model host that cannot be metered, or else nothing."""
        return next((name for pattern, name in _UNMETERED.items() if re.fullmatch(pattern, self.name)), "")

    def authority(self, usual_port: int = HTTPS_PORT) -> str:
        name = f"[{self.name}]" if ":" in self.name else self.name
        return name if self.port == usual_port else f"{name}:{self.port}"

    def origin(self, scheme: str) -> str:
        return f"{scheme}://{self.authority(_PORTS[scheme])}"

    def __str__(self) -> str:
        return self.authority()


class OpenedHosts:
    """The hosts whose traffic the proxy reads: the known ones, and those that a person or a file named."""

    def __init__(self, named: Iterable[Host]) -> None:
        self.named = frozenset(host for host in named if not host.unmetered_service)

    def __contains__(self, host: Host) -> bool:
        return host in self.named or host.is_known

    @property
    def names(self) -> list[str]:
        return sorted({*KNOWN_HOSTS, *(host.name for host in self.named)})
