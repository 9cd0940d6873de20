"""Bearer keys. Each is an account, and only its hash is stored."""

import hashlib
import secrets
from dataclasses import astuple, dataclass, fields, replace

from bats_policies.limits import parse_limits
from bats_server.errors import ConfigError
from bats_server.ledger.ledger import Ledger
from bats_server.settings.account import LOCAL_ACCOUNT, Account

PREFIX = "bats_"
_MINUTE_MILLISECONDS = 60_000


@dataclass(frozen=True)
class Key:
    """A bearer key's settings, without its secret. Its name is the name of its account."""

    name: str
    budget: str = ""
    """The limits as they were typed, like `daily` and `monthly`. Each overrides the server's of that name."""
    daily: str = ""
    monthly: str = ""
    session: str = ""
    rate: int = 0
    """The rate limit, in requests a minute. 0 is no limit."""
    is_operator: int = 0
    created_at: int = 0
    revoked_at: int | None = None

    def account(self, server: Account) -> Account:
        """Return the key's account, with the server's limits wherever the key sets none."""
        return Account(
            self.name,
            parse_limits(self.budget, server.budget),
            parse_limits(self.daily, server.daily),
            parse_limits(self.monthly, server.monthly),
            self.session or server.pinned_session,
            server.daily_is_default and not self.daily,
        )


_COLUMNS = ", ".join(each.name for each in fields(Key))


def add_key(ledger: Ledger, key: Key) -> str:
    """Store a new key, and return its secret.

    A revoked key's name may be used again, and the account's use carries over.
    """
    if key.name == LOCAL_ACCOUNT:
        raise ConfigError(f"{LOCAL_ACCOUNT!r} is the account of calls without a key; choose another name")
    secret = f"{PREFIX}{secrets.token_urlsafe(32)}"
    with ledger.database.writing(key.name) as db:
        if db.execute("SELECT 1 FROM keys WHERE name = ? AND revoked_at IS NULL", [key.name]):
            raise ConfigError(f"there is already a key {key.name!r}; revoke it first, or choose another name")
        row = (_hashed(secret), *astuple(replace(key, created_at=ledger.clock())))
        db.execute(f"INSERT INTO keys (hash, {_COLUMNS}) VALUES (?{', ?' * (len(row) - 1)})", row)
    return secret


def all_keys(ledger: Ledger) -> list[Key]:
    with ledger.database.reading() as db:
        return [Key(*row) for row in db.execute(f"SELECT {_COLUMNS} FROM keys ORDER BY name, created_at")]


def revoke_key(ledger: Ledger, name: str) -> None:
    with ledger.database.writing(name) as db:
        revoke = "UPDATE keys SET revoked_at = ? WHERE name = ? AND revoked_at IS NULL RETURNING name"
        if not db.execute(revoke, (ledger.clock(), name)):
            raise ConfigError(f"no key in use is called {name!r}; `bats-mcp keys list` shows them")


def ever_had_keys(ledger: Ledger) -> bool:
    with ledger.database.reading() as db:
        return bool(db.execute("SELECT 1 FROM keys LIMIT 1"))


def find_key(ledger: Ledger, secret: str) -> Key | None:
    with ledger.database.reading() as db:
        rows = db.execute(
            f"SELECT {_COLUMNS} FROM keys WHERE hash = ? AND revoked_at IS NULL", [_hashed(secret)]
        )
    return Key(*rows[0]) if rows else None


def apply_rate_limit(ledger: Ledger, key: Key) -> int:
    """Count a request against the key's rate limit.

    Return the seconds to wait, or 0 if it may pass. The count is in the ledger, so replicas share it.
    """
    if not key.rate:
        return 0
    now = ledger.clock()
    with ledger.database.writing(key.name) as db:
        rows = db.execute(
            """UPDATE keys SET window_count = CASE WHEN window_end > ? THEN window_count + 1 ELSE 1 END,
                window_end = CASE WHEN window_end > ? THEN window_end ELSE ? END
            WHERE name = ? AND revoked_at IS NULL RETURNING window_count, window_end""",
            (now, now, now + _MINUTE_MILLISECONDS, key.name),
        )
    return next(((end - now) // 1000 + 1 for count, end in rows if count > key.rate), 0)


def _hashed(secret: str) -> str:
    """Return the SHA-256 of a secret. A secret has 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()
