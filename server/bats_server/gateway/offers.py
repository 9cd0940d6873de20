"""What is known of one model at one address: its price, its bounds, and what its server turns down."""

import re
from dataclasses import dataclass, field

from bats_server.gateway.wires.json_access import Json
from bats_server.gateway.wires.wire import USAGE_OPTION
from bats_server.models.failures import UNSUPPORTED
from bats_server.models.worst_case import WorstCaseEstimator
from bats_server.pricing.model_pricing import ModelPricing, PricingOptions
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.quirks import CAP_FIELDS, Quirks, quirks_of
from bats_server.pricing.reported_usage import dearer_variant
from bats_server.settings import Settings

_ONE_HOUR_CACHE = re.compile(rb'"ttl"\s*:\s*"1h"')
_NAMES_THE_CAP = re.compile(r"max_?(output_?|completion_?|new_?)?tokens|context length", re.IGNORECASE)
_SHORTEST_LONGEST_REPLY = 1024


@dataclass
class Offer:
    estimator: WorstCaseEstimator
    quirks: Quirks
    longest_reply: int
    rejected: set[str] = field(default_factory=set)
    can_count: bool = True

    def learn_from(self, complaint: str, added: dict[str, int]) -> bool:
        """Whether an error is about a field that we `added`, so that the request can be put another way."""
        for name, tokens in added.items():
            is_unknown = name in complaint and UNSUPPORTED.search(complaint)
            if is_unknown and name in (USAGE_OPTION, *CAP_FIELDS) and name not in self.rejected:
                self.rejected.add(name)
                return True
            if tokens > _SHORTEST_LONGEST_REPLY and _NAMES_THE_CAP.search(complaint) and not is_unknown:
                self.longest_reply = _highest_cap_in(complaint, below=tokens)
                return True
        return False


def new_offer(vendor: str, address: str, model_id: str, options: PricingOptions, settings: Settings) -> Offer:
    quirks = quirks_of(vendor, address, model_id)
    pricing = ModelPricing(
        f"{vendor}:{model_id}", PriceSources.of(settings), address, quirks=quirks, options=options
    )
    return Offer(WorstCaseEstimator(pricing, settings), quirks, quirks.longest_reply)


def terms_of(body: Json, as_sent: bytes) -> PricingOptions:
    """Only the dearer ones, since a provider may serve a cheap tier's request at the usual price."""
    return PricingOptions(dearer_variant(body), bool(_ONE_HOUR_CACHE.search(as_sent)))


def _highest_cap_in(complaint: str, below: int) -> int:
    """Servers name their limit. One that is a context's length takes a further try, at half of it."""
    named = (int(number) for number in re.findall(r"\b\d{4,7}\b", complaint))
    fitting = (number for number in named if _SHORTEST_LONGEST_REPLY <= number < below and number % 512 == 0)
    return max(fitting, default=max(below // 2, _SHORTEST_LONGEST_REPLY))
