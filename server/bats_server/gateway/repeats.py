"""Tells a new refusal from a repeat. For one prompt a host may also ask for a title, and retry."""

from dataclasses import dataclass

_BURST_MILLISECONDS = 10_000


@dataclass
class RecentRefusals:
    """The time and the prompt of a session's latest refusal."""

    _latest_at: int = 0
    _prompt: str = ""

    def is_a_repeat(self, prompt: str, now: int) -> bool:
        """Record a refusal, and tell whether it repeats the last one.

        `prompt` names a step's last words, and is empty for a side request.
        """
        is_in_a_burst = now - self._latest_at < _BURST_MILLISECONDS
        earlier = self._prompt if is_in_a_burst else ""
        self._latest_at, self._prompt = now, prompt or earlier
        is_another_prompt = prompt and earlier and prompt != earlier
        return is_in_a_burst and not is_another_prompt
