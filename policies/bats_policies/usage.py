"""Token counts, in the one shape that every provider is normalised to."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Usage:
    """The tokens of one or more model calls, by kind."""

    input: int = 0
    """Input that was not read from a cache."""
    cached: int = 0
    output: int = 0
    """Output, thinking included."""
    cache_writes: int = 0
    """The part of `input` that was written to a cache, which some providers price higher."""

    def __post_init__(self) -> None:
        if not all(isinstance(count, int) and 0 <= count <= 10**10 for count in vars(self).values()):
            raise ValueError(f"{self} is not a count of tokens")

    @classmethod
    def of_whole_input(cls, whole: int, cached: int, output: int, cache_writes: int = 0) -> "Usage":
        """Build a usage from the counts of a provider whose input count includes the cached tokens."""
        uncached = max(whole - cached, 0)
        return cls(uncached, cached, output, min(cache_writes, uncached))

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def whole_input(self) -> int:
        """Return the input tokens, cached or not. It is 0 for a server that does not count them."""
        return self.input + self.cached

    @property
    def total(self) -> int:
        return self.input + self.cached + self.output
