"""Prompts are data: Markdown files with `$variables`. A user's file of the same name replaces ours."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from string import Template

_FOLDER = Path(__file__).parent
_RETIRED_VARIABLES = {"research": ["guideline"]}
"""Variables that a built-in prompt no longer has. Users' copies may, so they are still filled in."""


@cache
def _built_in() -> dict[str, Template]:
    return {path.stem: Template(path.read_text(encoding="utf-8")) for path in _FOLDER.glob("*.md")}


class Prompts:
    """The built-in prompt templates, with a user's replacements applied."""

    def __init__(self, replacements: Mapping[str, str] | None = None) -> None:
        """Validate each replacement now, so that a mistake raises `ValueError` before anything is spent."""
        self._templates = dict(_built_in())
        self.replaced = sorted(replacements or ())
        for name, text in (replacements or {}).items():
            if name not in _built_in():
                raise ValueError(f"no prompt is called {name!r}; use one of {', '.join(sorted(_built_in()))}")
            template = Template(text)
            known = _built_in()[name].get_identifiers() + _RETIRED_VARIABLES.get(name, [])
            if not template.is_valid():
                raise ValueError(f"the prompt {name!r} has a stray $; write $$ for a dollar sign")
            if unknown := [v for v in template.get_identifiers() if v not in known]:
                offered = ", ".join(f"${v}" for v in known) or "no variables"
                raise ValueError(f"the prompt {name!r} uses ${unknown[0]}; it has {offered}")
            self._templates[name] = template

    def render(self, name: str, /, **variables: object) -> str:
        """Fill in the prompt called `name`. A missing variable raises `KeyError`."""
        return self._templates[name].substitute(variables).strip()

    def text(self, *, only_replaced: bool = False) -> str:
        """Return the templates joined into one text, from which a caller can tell whether any has changed."""
        names = self.replaced if only_replaced else sorted(self._templates)
        return "\n".join(self._templates[name].template for name in names)
