"""Which providers some settings use, what they cost, and the corpus."""

from bats_server.corpus.folder import Folder
from bats_server.corpus.foreground import bring_up_to_date
from bats_server.mcp_server.environment import addresses_in_use, keys_in_use
from bats_server.pricing.listings import table_edition
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.search.searcher import check_search, chosen_providers, query_price

__all__ = [
    "Folder",
    "ModelPricing",
    "PriceSources",
    "addresses_in_use",
    "bring_up_to_date",
    "check_search",
    "chosen_providers",
    "keys_in_use",
    "query_price",
    "table_edition",
]
