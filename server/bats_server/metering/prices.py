"""What one unit of a tool costs."""

from fnmatch import fnmatchcase

from bats_server.settings import Settings


def unit_price(settings: Settings, tool: str, provider: str = "", list_price: int = 0) -> int:
    """The price set for the provider, the tool or the longest matching glob; else the list price."""
    prices = settings.prices
    globs = sorted((key for key in prices if fnmatchcase(tool.lower(), key)), key=len, reverse=True)
    return next((prices[key] for key in (provider, tool.lower(), *globs) if key in prices), list_price)
