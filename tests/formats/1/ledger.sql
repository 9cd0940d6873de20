PRAGMA application_id = 1111577683;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE "_sqlite_migrations" (
   "id" INTEGER PRIMARY KEY,
   "migration_set" TEXT,
   "name" TEXT,
   "applied_at" TEXT
);
INSERT INTO "_sqlite_migrations" VALUES(1,'bats','m001_initial','2026-12-21 06:23:43.927471+00:00');
CREATE TABLE counters (
            account TEXT NOT NULL,
            scope TEXT NOT NULL,
            key TEXT NOT NULL,
            used BIGINT NOT NULL,
            PRIMARY KEY (scope, account, key)
        );
INSERT INTO "counters" VALUES('local','session:1','tokens',1073);
INSERT INTO "counters" VALUES('local','day:2026-12-21','tokens',1777);
INSERT INTO "counters" VALUES('local','month:2026-12','tokens',1777);
INSERT INTO "counters" VALUES('local','session:1','plan',1);
INSERT INTO "counters" VALUES('local','day:2026-12-21','plan',1);
INSERT INTO "counters" VALUES('local','month:2026-12','plan',1);
INSERT INTO "counters" VALUES('local','session:1','search',1);
INSERT INTO "counters" VALUES('local','session:1','total',1);
INSERT INTO "counters" VALUES('local','session:1','usd',10000000);
INSERT INTO "counters" VALUES('local','day:2026-12-21','search',2);
INSERT INTO "counters" VALUES('local','day:2026-12-21','total',2);
INSERT INTO "counters" VALUES('local','day:2026-12-21','usd',20000000);
INSERT INTO "counters" VALUES('local','month:2026-12','search',2);
INSERT INTO "counters" VALUES('local','month:2026-12','total',2);
INSERT INTO "counters" VALUES('local','month:2026-12','usd',20000000);
INSERT INTO "counters" VALUES('local','session:2','tokens',704);
INSERT INTO "counters" VALUES('local','group:eval-b264fc','tokens',704);
INSERT INTO "counters" VALUES('local','session:2','search',1);
INSERT INTO "counters" VALUES('local','session:2','total',1);
INSERT INTO "counters" VALUES('local','session:2','usd',10000000);
INSERT INTO "counters" VALUES('local','group:eval-b264fc','search',1);
INSERT INTO "counters" VALUES('local','group:eval-b264fc','total',1);
INSERT INTO "counters" VALUES('local','group:eval-b264fc','usd',10000000);
CREATE TABLE entries (
            id INTEGER PRIMARY KEY,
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
        );
INSERT INTO "entries" VALUES(1,1,1797834223950,'2026-12-21','plan','done',0,0,0,0,0,208,52,14,'reported','ollama:m','','','{"model": "served-model", "usage": {"completion_tokens": 14, "prompt_tokens": 260, "prompt_tokens_details": {"cached_tokens": 52}}, "priced_by": "local"}');
INSERT INTO "entries" VALUES(2,1,1797834224006,'2026-12-21','plan','done',1,0,0,0,0,0,0,0,'','','Which port?','','');
INSERT INTO "entries" VALUES(3,1,1797834224013,'2026-12-21','agent','done',0,0,0,0,0,619,154,26,'reported','ollama:m','','','{"model": "served-model", "usage": {"completion_tokens": 26, "prompt_tokens": 773, "prompt_tokens_details": {"cached_tokens": 154}}, "priced_by": "local"}');
INSERT INTO "entries" VALUES(4,1,1797834224039,'2026-12-21','search','done',1,1,10000000,0,0,0,0,0,'serper','','tides','','{"credits": 1.0}');
INSERT INTO "entries" VALUES(5,1,1797834224197,'2026-12-21','agent','failed',0,0,0,0,0,0,0,0,'reported','ollama:m','','ollama failed (HTTP 400): {}','{"input_bound": 4160, "max_output": 8192}');
INSERT INTO "entries" VALUES(6,2,1797834230311,'2026-12-21','agent','done',0,0,0,0,0,200,49,26,'reported','ollama:m','','','{"model": "served-model", "usage": {"completion_tokens": 26, "prompt_tokens": 249, "prompt_tokens_details": {"cached_tokens": 49}}, "priced_by": "local"}');
INSERT INTO "entries" VALUES(7,2,1797834230415,'2026-12-21','search','done',1,1,10000000,0,0,0,0,0,'serper','','ports','','{"credits": 1.0}');
INSERT INTO "entries" VALUES(8,2,1797834230620,'2026-12-21','agent','done',0,0,0,0,0,334,83,12,'reported','ollama:m','','','{"model": "served-model", "usage": {"completion_tokens": 12, "prompt_tokens": 417, "prompt_tokens_details": {"cached_tokens": 83}}, "priced_by": "local"}');
CREATE TABLE keys (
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
        );
INSERT INTO "keys" VALUES('10a4e201ee753bf71ab380fc0b29901570c8dfca1ddc8e14752f793e6bbe2168','crawler','','usd=1','','',6000,0,1797834226095,NULL,0,0);
CREATE TABLE paid_pages (
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            url_digest TEXT NOT NULL,
            PRIMARY KEY (session_id, url_digest)
        );
CREATE TABLE records (
            id INTEGER PRIMARY KEY,
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            at BIGINT NOT NULL,
            kind TEXT NOT NULL,
            question_digest TEXT NOT NULL,
            body TEXT NOT NULL
        );
INSERT INTO "records" VALUES(1,1,1797834224007,'plan','b92b6f832af343c239f8692cf317b4ef','{"question": "Which port?", "checklist": "Steps:\n- [ ] 1 Find candidates\n- [ ] 2 Check them"}');
INSERT INTO "records" VALUES(2,1,1797834224190,'evidence','e3b0c44298fc1c149afbf4c8996fb924','{"texts": [["https://example.org/tides/0", "tides 0: About tides."], ["https://example.org/tides/1", "tides 1: About tides."], ["https://example.org/tides/2", "tides 2: About tides."], ["https://example.org/tides/3", "tides 3: About tides."], ["https://example.org/tides/4", "tides 4: About tides."], ["https://example.org/tides/5", "tides 5: About tides."], ["https://example.org/tides/6", "tides 6: About tides."], ["https://example.org/tides/7", "tides 7: About tides."], ["https://example.org/tides/8", "tides 8: About tides."], ["https://example.org/tides/9", "tides 9: About tides."]], "withheld": false}');
INSERT INTO "records" VALUES(3,2,1797834230611,'evidence','e3b0c44298fc1c149afbf4c8996fb924','{"texts": [["https://example.org/ports/0", "ports 0: About ports."], ["https://example.org/ports/1", "ports 1: About ports."], ["https://example.org/ports/2", "ports 2: About ports."], ["https://example.org/ports/3", "ports 3: About ports."], ["https://example.org/ports/4", "ports 4: About ports."], ["https://example.org/ports/5", "ports 5: About ports."], ["https://example.org/ports/6", "ports 6: About ports."], ["https://example.org/ports/7", "ports 7: About ports."], ["https://example.org/ports/8", "ports 8: About ports."], ["https://example.org/ports/9", "ports 9: About ports."]], "withheld": false}');
CREATE TABLE sessions (
            id INTEGER PRIMARY KEY,
            account TEXT NOT NULL,
            name TEXT NOT NULL,
            origin TEXT NOT NULL,
            source TEXT NOT NULL,
            configured TEXT NOT NULL,
            lowered TEXT NOT NULL,
            started_at BIGINT NOT NULL,
            last_seen_at BIGINT NOT NULL,
            closed_at BIGINT
        );
INSERT INTO "sessions" VALUES(1,'local','job','named','job','{"search": 3, "browse": 20}','{}',1797834223929,1797834223929,NULL);
INSERT INTO "sessions" VALUES(2,'local','eval-b264fc/f1e0fae2-565776a81c-1','named','eval-b264fc/f1e0fae2-565776a81c-1','{}','{"search": 2, "browse": 2}',1797834230286,1797834230286,NULL);
INSERT INTO "sessions" VALUES(3,'local','eval-b264fc/grading','named','eval-b264fc/grading','{}','{}',1797834230671,1797834230671,NULL);
CREATE TABLE top_ups (
            id INTEGER PRIMARY KEY,
            session_id BIGINT NOT NULL REFERENCES sessions (id),
            at BIGINT NOT NULL,
            key TEXT NOT NULL,
            amount BIGINT NOT NULL
        );
INSERT INTO "top_ups" VALUES(1,1,1797834225618,'search',1);
CREATE UNIQUE INDEX "idx__sqlite_migrations_migration_set_name"
    ON "_sqlite_migrations" ("migration_set", "name");
CREATE UNIQUE INDEX open_sessions_by_name ON sessions (account, name) WHERE closed_at IS NULL;
CREATE UNIQUE INDEX open_sessions_by_source ON sessions (account, origin, source)
            WHERE closed_at IS NULL;
CREATE INDEX top_ups_by_session ON top_ups (session_id);
CREATE INDEX entries_by_session ON entries (
            session_id, tool, model, day,
            at, state, units, cost, held_usd, input_tokens, cached_tokens, output_tokens
        );
CREATE INDEX records_by_session ON records (session_id, kind);
CREATE UNIQUE INDEX keys_in_use ON keys (name) WHERE revoked_at IS NULL;
COMMIT;
