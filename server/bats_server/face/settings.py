"""Settings: loading them, their names, and the parsers of their values."""

from bats_server.settings import Settings, load_settings
from bats_server.settings.account import LOCAL_ACCOUNT, parse_name
from bats_server.settings.checks import check_names
from bats_server.settings.fields import (
    CLIENT_SETTINGS,
    HTTP_SETTINGS,
    LEDGER_SETTINGS,
    PRICE_SETTINGS,
    PROXY_SETTINGS,
    RUN_SETTINGS,
    SERVER_SETTINGS,
    SPECS,
    default_home,
    flag_of,
)
from bats_server.settings.joining import RUN_VARIABLE, Invitation, find_invitation
from bats_server.settings.providers import CORPUS, DIRECT, NO_MODEL, parse_model
from bats_server.settings.sources import is_a_path
from bats_server.settings.values import account_caps, names_from, positive, switch, url, words

__all__ = [
    "CLIENT_SETTINGS",
    "CORPUS",
    "DIRECT",
    "HTTP_SETTINGS",
    "LEDGER_SETTINGS",
    "LOCAL_ACCOUNT",
    "NO_MODEL",
    "PRICE_SETTINGS",
    "PROXY_SETTINGS",
    "RUN_SETTINGS",
    "RUN_VARIABLE",
    "SERVER_SETTINGS",
    "SPECS",
    "Invitation",
    "Settings",
    "account_caps",
    "check_names",
    "default_home",
    "find_invitation",
    "flag_of",
    "is_a_path",
    "load_settings",
    "names_from",
    "parse_model",
    "parse_name",
    "positive",
    "switch",
    "url",
    "words",
]
