"""A loopback price feed, in the format of genai-prices."""

from tests.fakes.loopback import Loopback

NEW_MODEL = "claude-opus-5-6"
NEW_PRICES = {"input_mtok": 4, "cache_read_mtok": 0.2, "cache_write_mtok": 5, "output_mtok": 20}


def listing(models):
    """The feed's body for Anthropic's `models`, which map an id to its prices."""
    rows = [{"id": name, "match": {"equals": name}, "prices": prices} for name, prices in models.items()]
    vendor = {"id": "anthropic", "name": "Anthropic", "api_pattern": r"https://api\.anthropic\.com"}
    return [vendor | {"model_match": {"contains": "claude"}, "models": rows}]


def price_feed(models=None):
    return Loopback({"*": listing({NEW_MODEL: NEW_PRICES} if models is None else models)})
