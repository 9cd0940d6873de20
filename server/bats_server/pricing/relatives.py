"""Chooses the listed models that stand in for one whose price is not known yet."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from bats_server.pricing.listings import ModelName, base_price, maker_of, prices_of, vendor_at

if TYPE_CHECKING:
    from genai_prices.data_snapshot import DataSnapshot
    from genai_prices.types import ModelInfo, Provider

_SAFETY_FACTOR = 2
_RECENT_VERSIONS = 3
_MAIN_VENDORS = ("anthropic", "openai", "google")
_DATE_OR_STAGE = re.compile(r"[-@](20\d\d-?\d\d-?\d\d|\d\d-20\d\d|\d{4}|preview|latest|exp)\b(-\d\d-\d\d\b)?")
_NOT_FOR_TEXT = {"image", "audio", "tts", "live", "realtime", "transcribe", "embedding", "banana", "omni"}


class Lineage(NamedTuple):
    """A model's family and version, as its name gives them."""

    family: frozenset[str]
    version: tuple[int, ...]


class Relatives(NamedTuple):
    """The listed models whose prices stand in for an unlisted model's."""

    listings: list["ModelInfo"]
    """The models, the newest first. For each kind of token, the dearest of them counts."""
    factor: int
    """What their prices are multiplied by."""


def lineage_of(model_id: str) -> Lineage:
    """Split a name: its words are the family, and its first two numbers are the version."""
    name = _DATE_OR_STAGE.sub("", model_id.lower())
    numbers = [int(number) for number in re.findall(r"\d{1,6}", name)]
    return Lineage(frozenset(re.findall(r"[a-z]+", name)), (*numbers, 0, 0)[:2])


def find_relatives(table: "DataSnapshot", name: ModelName, when: datetime) -> Relatives | None:
    """Return the newest of the model's family, else its vendor's recent models. None means no vendor."""
    vendor = maker_of(table, name) or vendor_at(table, name.base_url)
    if vendor is None or vendor.id == "openrouter":
        return None
    family = lineage_of(name.bare).family
    namesakes = (model for model in _priced(vendor, when) if lineage_of(model.id).family == family)
    listings = _newest(namesakes, 1) or _recent(vendor, family, when)
    return Relatives(listings, _SAFETY_FACTOR) if listings else None


def dearest_recent_model(table: "DataSnapshot", when: datetime) -> Relatives:
    """Return what stands in for a model that has no relative at all."""
    vendors = (vendor for vendor in table.providers if vendor.id in _MAIN_VENDORS)
    recent = [model for vendor in vendors for model in _recent(vendor, frozenset(), when)]
    return Relatives([max(recent, key=lambda model: base_price(prices_of(model, when), "output_mtok"))], 1)


def _recent(vendor: "Provider", family: frozenset[str], when: datetime) -> list["ModelInfo"]:
    def is_comparable(model: "ModelInfo") -> bool:
        words = lineage_of(model.id).family
        is_resold = vendor.model_match is not None and not vendor.model_match.is_match(model.id)
        # OpenAI's pro models cost many times what its others do.
        is_in_another_class = vendor.id == "openai" and ("pro" in words) != ("pro" in family)
        return not (is_resold or is_in_another_class or words & _NOT_FOR_TEXT)

    return _newest(filter(is_comparable, _priced(vendor, when)), _RECENT_VERSIONS)


def _priced(vendor: "Provider", when: datetime) -> list["ModelInfo"]:
    return [model for model in vendor.models if base_price(prices_of(model, when), "input_mtok")]


def _newest(models: Iterable["ModelInfo"], count: int) -> list["ModelInfo"]:
    """Return those of the highest `count` versions, newest first."""
    versioned = [(lineage_of(model.id).version, model) for model in models]
    versions = sorted({version for version, _ in versioned}, reverse=True)[:count]
    return [model for wanted in versions for version, model in versioned if version == wanted]
