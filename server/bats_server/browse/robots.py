"""What a site's robots.txt allows us."""

import re

_OUR_NAME = "bats-mcp"
_AGENT_LINE = re.compile(r"^(\s*user-?\s?agent\s*:\s*)([\w*-]+).*", re.I | re.M)


def allows(rules: str, url: str) -> bool:
    from protego import Protego

    return Protego.parse(_AGENT_LINE.sub(_ours_or_another, rules)).can_fetch(url, _OUR_NAME)


def _ours_or_another(line: re.Match[str]) -> str:
    """Rewrite a User-agent line that is not for us, so that it cannot match.

    Protego would hold us to the rules for any agent whose name is a part of ours.
    """
    return line[1] + (line[2] if line[2].lower() in ("*", _OUR_NAME) else "another")
