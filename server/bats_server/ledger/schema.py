"""The ledger's format. A released migration is never edited: add the next one.

Times are milliseconds since the epoch and money is nano-dollars. `{id}` stands for the engine's
auto-numbered primary key. The format's version is the number of migrations.
"""

MIGRATIONS: dict[str, tuple[str, ...]] = {
    "m001_initial": (
        """CREATE TABLE sessions (
            id {id},
            account TEXT NOT NULL,
            name TEXT NOT NULL,
            origin TEXT NOT NULL,
            source TEXT NOT NULL,
            configured TEXT NOT NULL,
            lowered TEXT NOT NULL,
            started_at BIGINT NOT NULL,
            last_seen_at BIGINT NOT NULL,
            closed_at BIGINT
        )""",
        "CREATE UNIQUE INDEX open_sessions_by_name ON sessions (account, name) WHERE closed_at IS NULL",
        """CREATE UNIQUE INDEX open_sessions_by_source ON sessions (account, origin, source)
            WHERE closed_at IS NULL""",
        """CREATE TABLE top_ups (
            id {id},
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            at BIGINT NOT NULL,
            key TEXT NOT NULL,
            amount BIGINT NOT NULL
        )""",
        "CREATE INDEX top_ups_by_session ON top_ups (session_id)",
        """CREATE TABLE counters (
            account TEXT NOT NULL,
            scope TEXT NOT NULL,
            key TEXT NOT NULL,
            used BIGINT NOT NULL,
            PRIMARY KEY (scope, account, key)
        )""",
        """CREATE TABLE entries (
            id {id},
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            at BIGINT NOT NULL,
            day TEXT NOT NULL,
            tool TEXT NOT NULL,
            state TEXT NOT NULL,
            units BIGINT NOT NULL,
            pooled BIGINT NOT NULL,
            cost BIGINT,
            held_usd BIGINT NOT NULL,
            held_tokens BIGINT NOT NULL,
            input_tokens BIGINT NOT NULL,
            cached_tokens BIGINT NOT NULL,
            output_tokens BIGINT NOT NULL,
            provider TEXT NOT NULL,
            model TEXT NOT NULL,
            item TEXT NOT NULL,
            note TEXT NOT NULL,
            detail TEXT NOT NULL
        )""",
        # It holds all that a bill needs, in the order in which a bill sums it.
        """CREATE INDEX entries_by_session ON entries (
            session_id, tool, model, day,
            at, state, units, cost, held_usd, input_tokens, cached_tokens, output_tokens
        )""",
        """CREATE TABLE records (
            id {id},
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            at BIGINT NOT NULL,
            kind TEXT NOT NULL,
            question_digest TEXT NOT NULL,
            body TEXT NOT NULL
        )""",
        "CREATE INDEX records_by_session ON records (session_id, kind)",
        """CREATE TABLE keys (
            hash TEXT PRIMARY KEY,
            name TEXT NOT NULL,
            budget TEXT NOT NULL,
            daily TEXT NOT NULL,
            monthly TEXT NOT NULL,
            session TEXT NOT NULL,
            rate BIGINT NOT NULL,
            is_operator BIGINT NOT NULL,
            created_at BIGINT NOT NULL,
            revoked_at BIGINT,
            window_end BIGINT NOT NULL DEFAULT 0,
            window_count BIGINT NOT NULL DEFAULT 0
        )""",
        "CREATE UNIQUE INDEX keys_in_use ON keys (name) WHERE revoked_at IS NULL",
        """CREATE TABLE paid_pages (
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            url_digest TEXT NOT NULL,
            PRIMARY KEY (session_id, url_digest)
        )""",
    ),
    "m002_gateway": (
        "ALTER TABLE entries ADD COLUMN alive_at BIGINT",
        """CREATE INDEX entries_in_flight ON entries (alive_at)
            WHERE alive_at IS NOT NULL AND state = 'reserved'""",
        """CREATE TABLE notes (
            account TEXT NOT NULL,
            anchor TEXT NOT NULL,
            text TEXT NOT NULL,
            stage TEXT NOT NULL,
            funds TEXT NOT NULL,
            PRIMARY KEY (account, anchor)
        )""",
    ),
    "m003_working_day": (
        """CREATE TABLE notes_by_session (
            account TEXT NOT NULL,
            anchor TEXT NOT NULL,
            session_id BIGINT NOT NULL,
            at BIGINT NOT NULL,
            text TEXT NOT NULL,
            stage TEXT NOT NULL,
            funds TEXT NOT NULL,
            max_output BIGINT NOT NULL,
            is_text_block BIGINT NOT NULL,
            PRIMARY KEY (account, anchor, session_id)
        )""",
        # Format 2 recorded neither the session nor the time of a note.
        """INSERT INTO notes_by_session SELECT account, anchor, 0,
            (SELECT coalesce(max(last_seen_at), 0) FROM sessions), text, stage, funds, 0, 1 FROM notes""",
        "DROP TABLE notes",
        "ALTER TABLE notes_by_session RENAME TO notes",
        """CREATE TABLE holdbacks (
            account TEXT NOT NULL,
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            conversation TEXT NOT NULL,
            usd BIGINT NOT NULL,
            tokens BIGINT NOT NULL,
            holder TEXT NOT NULL,
            expires_at BIGINT NOT NULL,
            PRIMARY KEY (account, session_id, conversation)
        )""",
        """CREATE INDEX entries_held ON entries (session_id)
            WHERE state = 'reserved' OR held_usd > 0 OR held_tokens > 0""",
        """CREATE INDEX entries_provisional ON entries (session_id) WHERE detail LIKE '%"provisional": %'""",
    ),
    "m004_runs": (
        """CREATE TABLE runs (
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            started_at BIGINT NOT NULL,
            project TEXT NOT NULL
        )""",
        "CREATE INDEX runs_by_session ON runs (session_id, started_at)",
        """CREATE TABLE conversations (
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            conversation TEXT NOT NULL,
            entered_at BIGINT NOT NULL,
            PRIMARY KEY (session_id, conversation)
        )""",
        """CREATE TABLE daily_top_ups (
            account TEXT NOT NULL,
            day TEXT NOT NULL,
            at BIGINT NOT NULL,
            key TEXT NOT NULL,
            amount BIGINT NOT NULL
        )""",
        "CREATE INDEX daily_top_ups_by_day ON daily_top_ups (account, day)",
    ),
}

FORMAT_VERSION = len(MIGRATIONS)


def newer_format(version: int) -> str:
    return f"has format {version}, and this bats-mcp reads up to {FORMAT_VERSION}; upgrade bats-mcp"
