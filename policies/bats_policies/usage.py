"""Token counts, in the one shape that every provider is normalised to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Usage:
    input: int = 0
    """Input that was not read from a cache."""
    cached: int = 0
    output: int = 0
    """Includes thinking."""

    @property
    def total(self) -> int:
        return self.input + self.cached + self.output
