"""Token counts, in the one shape that every provider is normalised to."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Usage:
    input: int = 0
    """Input that was not read from a cache."""
    cached: int = 0
    output: int = 0
    """Includes thinking."""
    cache_writes: int = 0
    """The part of `input` that was written to a cache, which some providers price higher."""

    def __post_init__(self) -> None:
        if not all(isinstance(count, int) and 0 <= count <= 10**10 for count in vars(self).values()):
            raise ValueError(f"{self} is not a count of tokens")

    @classmethod
    def of_whole_input(cls, whole: int, cached: int, output: int, cache_writes: int = 0) -> "Usage":
        """For providers whose input count includes the cached tokens."""
        uncached = max(whole - cached, 0)
        return cls(uncached, cached, output, min(cache_writes, uncached))

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def whole_input(self) -> int:
        """A server that does not count reports 0."""
        return self.input + self.cached

    @property
    def total(self) -> int:
        return self.input + self.cached + self.output
