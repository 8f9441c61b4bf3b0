-- CREATE PUBLICATION ... FOR ALL TABLES takes in our tables too, and Postgres then changes none that lacks a replica identity.
ALTER TABLE hybrid_store.format REPLICA IDENTITY FULL;
ALTER TABLE hybrid_store.upkeep REPLICA IDENTITY FULL;
ALTER TABLE hybrid_store.versions REPLICA IDENTITY FULL;
DO $$
BEGIN
    IF to_regclass('hybrid_catalog.collection') IS NOT NULL THEN
        ALTER TABLE hybrid_catalog.collection REPLICA IDENTITY FULL;
    END IF;
END $$;

-- The routines that are installed. They hold no data, and so change more often than the format.
CREATE TABLE hybrid_store.routines (
    version      integer PRIMARY KEY,
    oldest_proxy integer NOT NULL,  -- a proxy whose own routines are at least this version can work with these
    digest       text NOT NULL,
    server       text NOT NULL      -- hybrid_store.server() when they were installed
);

-- What an upgrade has yet to do to each table. It is done table by table, so that no client waits for long.
CREATE TABLE hybrid_store.upgrade_steps (
    table_id bigint,
    step     text CHECK (step IN ('regenerate', 'repair')),
    PRIMARY KEY (table_id, step)
);

-- Under format 1, loading a row could change a generated column and leave the lake with the old value.
INSERT INTO hybrid_store.upgrade_steps
SELECT id, 'repair' FROM hybrid_store.tables
WHERE EXISTS (SELECT FROM pg_attribute WHERE attrelid = relid AND attgenerated <> '');

CREATE INDEX ON hybrid_store.tables (origin);

-- The xid that last made a table hybrid or gave one stubs. A sequence ignores snapshots.
CREATE SEQUENCE hybrid_store.last_definition;
SELECT setval('hybrid_store.last_definition', 3);

-- A dropped index cannot say which table it belonged to.
ALTER TABLE hybrid_store.cold_tables ADD indexes name[] NOT NULL DEFAULT '{}';

-- DDL that the proxies have yet to hear of, on a server where a transaction may be prepared and so must not NOTIFY.
CREATE TABLE hybrid_store.announcements (xid xid8 PRIMARY KEY DEFAULT pg_current_xact_id());

-- A row's deferred trigger runs just before the transaction's deferred foreign keys are checked. None is ever committed.
CREATE UNLOGGED TABLE hybrid_store.deferred_keys (xid xid8 PRIMARY KEY DEFAULT pg_current_xact_id());
