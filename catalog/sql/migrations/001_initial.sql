CREATE SCHEMA hybrid;
COMMENT ON SCHEMA hybrid IS 'hybridproxy: views and procedures for users';
CREATE SCHEMA hybrid_session;
COMMENT ON SCHEMA hybrid_session IS 'hybridproxy: what the proxy calls on a client''s connection';
CREATE SCHEMA hybrid_store;
COMMENT ON SCHEMA hybrid_store IS 'hybridproxy: the saga log, the ledger and the stubs';

CREATE ACCESS METHOD hybrid TYPE TABLE HANDLER heap_tableam_handler;

-- A physical copy keeps a row's xmin and its table's OID, and every other transaction ID with them. A dump does not.
CREATE TABLE hybrid_store.format (
    version    integer NOT NULL,
    written_by xid8 NOT NULL DEFAULT pg_current_xact_id(),
    written_to oid NOT NULL DEFAULT 'hybrid_store.format'::text::regclass
);
INSERT INTO hybrid_store.format VALUES (1);

CREATE TABLE hybrid_store.tables (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    relid         regclass UNIQUE,  -- NULL once the table is dropped or made plain
    branch_id     bigint,           -- NULL on the main line
    origin        regclass,         -- the table that a branch's was cloned from
    columns       jsonb,            -- NULL while a statement rewrites the rows
    key           smallint[],       -- the primary key's columns
    shapes        jsonb NOT NULL DEFAULT '[]',  -- each list of column numbers that the table has had
    type_facts    text[] NOT NULL DEFAULT '{}',
    generation    integer NOT NULL DEFAULT 0,   -- rises when DDL changes the values, so that older versions do not fit
    resident_rows bigint CHECK (resident_rows >= -1),  -- NULL stands for the proxy's --resident-rows
    sort_by       jsonb NOT NULL DEFAULT '[]',  -- see hybrid_store.arrangement
    partition_by  jsonb NOT NULL DEFAULT '[]',
    commit_mode   text NOT NULL DEFAULT 'log' CHECK (commit_mode IN ('log', 'lake'))
);

CREATE TABLE hybrid_store.branches (
    id    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name  text NOT NULL UNIQUE,
    as_of timestamptz NOT NULL
);

-- Apart from "tables", so that a flush never waits for a client's DDL.
CREATE TABLE hybrid_store.ledger (
    table_id   bigint PRIMARY KEY,
    cursor     pg_snapshot NOT NULL DEFAULT '1:1:',  -- the sagas that it sees are in the lake
    location   text NOT NULL DEFAULT '',             -- the Iceberg metadata file that matches the cursor
    key        smallint[],                           -- the primary key as of the cursor
    published  text NOT NULL DEFAULT '',             -- the location that the public catalog row has reached
    circle     bigint NOT NULL,                      -- shared by tables that must reach the lake together
    holder     uuid,
    fence      bigint NOT NULL DEFAULT 0,
    paused     boolean NOT NULL DEFAULT false,
    holdup     interval,                             -- how long a writer waits, while the backlog is over its limit
    intrusion  text,                                 -- the last metadata file that an outside writer committed
    attempts   integer NOT NULL DEFAULT 0,
    last_error text,
    failed_at  timestamptz                           -- when the attempt that failed began
) WITH (fillfactor = 50);

-- The locations that the ledger has had.
CREATE TABLE hybrid_store.versions (
    table_id   bigint NOT NULL,
    made_at    timestamptz NOT NULL,
    location   text NOT NULL,
    key        smallint[],
    generation integer NOT NULL,
    settled    boolean NOT NULL,                   -- the whole circle was then at one snapshot
    begun_at   timestamptz NOT NULL DEFAULT now()  -- a load or a compaction writes files from its transaction's start
);
CREATE INDEX ON hybrid_store.versions (table_id, made_at);

CREATE TABLE hybrid_store.upkeep (
    horizon   timestamptz NOT NULL,  -- the files of an earlier time may be gone
    paused    boolean NOT NULL,      -- new tables start so
    raised_at timestamptz,           -- by then the horizon was committed
    cleared   timestamptz NOT NULL DEFAULT 'epoch'  -- a horizon that every open transaction knows of
);
INSERT INTO hybrid_store.upkeep VALUES (now(), false);

-- The calls of hybrid.compact() that wait for a lease holder.
CREATE TABLE hybrid_store.compactions (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    table_id bigint NOT NULL,
    asked_at timestamptz NOT NULL DEFAULT now(),
    outcome  text  -- empty once it has succeeded
);

CREATE TABLE hybrid_store.proxies (
    id           uuid PRIMARY KEY,
    pid          integer NOT NULL,
    heartbeat_at timestamptz NOT NULL,
    cold_tables  bigint[] NOT NULL  -- the tables whose stubs every statement of this proxy consults
) WITH (fillfactor = 20);

CREATE UNLOGGED TABLE hybrid_store.sessions (
    pid          integer PRIMARY KEY,
    client_port  integer NOT NULL,  -- tells a session from a later one with the same pid
    mailbox      integer NOT NULL UNIQUE,
    signature    text NOT NULL,     -- marks our messages to the proxy, which the client never sees
    token        text NOT NULL,     -- lets the proxy probe stubs that the client may not read
    new_tables   text[] NOT NULL    -- LIKE patterns, from --hybrid-tables
);

-- Sequences ignore snapshots, so an old transaction reads today's value from each of these.
CREATE SEQUENCE hybrid_store.current_segment MINVALUE 0;
CREATE SEQUENCE hybrid_store.log_horizon;    -- a snapshot that sees this xid needs no truncated log row
CREATE SEQUENCE hybrid_store.last_eviction;  -- the xid that last made stubs
CREATE SEQUENCE hybrid_store.backlogged MINVALUE 0;  -- has a bit set for each table with a holdup
SELECT setval('hybrid_store.current_segment', 0), setval('hybrid_store.backlogged', 0),
       setval('hybrid_store.log_horizon', 1), setval('hybrid_store.last_eviction', 1);

-- A row with no copies marks DDL. If it has no shape either, the lake must be rebuilt from the head.
CREATE TABLE hybrid_store.log_0 (
    table_id  bigint NOT NULL,
    xid       xid8 NOT NULL DEFAULT pg_current_xact_id(),
    logged_at timestamptz NOT NULL DEFAULT statement_timestamp(),
    copies    smallint NOT NULL,
    shape     smallint,  -- the image's columns, as a position in tables.shapes
    image     text
) WITH (autovacuum_enabled = off, toast.autovacuum_enabled = off);
CREATE INDEX ON hybrid_store.log_0 (table_id, xid);
CREATE TABLE hybrid_store.log_1 (LIKE hybrid_store.log_0 INCLUDING ALL)
    WITH (autovacuum_enabled = off, toast.autovacuum_enabled = off);
CREATE TABLE hybrid_store.log_2 (LIKE hybrid_store.log_0 INCLUDING ALL)
    WITH (autovacuum_enabled = off, toast.autovacuum_enabled = off);
CREATE TABLE hybrid_store.log_3 (LIKE hybrid_store.log_0 INCLUDING ALL)
    WITH (autovacuum_enabled = off, toast.autovacuum_enabled = off);
CREATE VIEW hybrid_store.log AS
    TABLE hybrid_store.log_0 UNION ALL TABLE hybrid_store.log_1 UNION ALL
    TABLE hybrid_store.log_2 UNION ALL TABLE hybrid_store.log_3;

-- A table has a row here from its first eviction on.
CREATE TABLE hybrid_store.cold_tables (
    table_id bigint PRIMARY KEY,
    stubs    regclass NOT NULL,
    kept     smallint[] NOT NULL,  -- the columns that a stub keeps
    lookup   smallint[] NOT NULL,  -- those by which its row is found in the lake
    proven   text[] NOT NULL,      -- the constraints and indexes that every cold row is known to satisfy
    guarded  boolean NOT NULL DEFAULT false,
    unhashed boolean NOT NULL DEFAULT false  -- some stubs lost their hash to a dropped column, and go by their key
);

-- Transactions above READ COMMITTED lock it before their snapshot, and the evictor locks it against them.
CREATE VIEW hybrid_session.gate AS SELECT;

CREATE TABLE hybrid_store.balances (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    table_id   bigint NOT NULL,
    name       text NOT NULL,
    amount     smallint NOT NULL,
    dimensions smallint[] NOT NULL,
    UNIQUE (table_id, name)
);

-- Changes to balances that wait for the end of their statement. None is ever committed.
CREATE UNLOGGED TABLE hybrid_store.postponed (
    xid        xid8 NOT NULL DEFAULT pg_current_xact_id(),
    balance_id bigint NOT NULL,
    entries    text[] NOT NULL
);
CREATE INDEX ON hybrid_store.postponed (xid);
