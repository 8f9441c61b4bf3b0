-- These come last, once everything that they call exists. They fire under any session_replication_role.

DROP EVENT TRIGGER IF EXISTS hybrid_ddl;
CREATE EVENT TRIGGER hybrid_ddl ON ddl_command_end EXECUTE FUNCTION hybrid_store.on_ddl();
ALTER EVENT TRIGGER hybrid_ddl ENABLE ALWAYS;

DROP EVENT TRIGGER IF EXISTS hybrid_drop;
CREATE EVENT TRIGGER hybrid_drop ON sql_drop EXECUTE FUNCTION hybrid_store.on_ddl();
ALTER EVENT TRIGGER hybrid_drop ENABLE ALWAYS;

DROP EVENT TRIGGER IF EXISTS hybrid_rewrite;
CREATE EVENT TRIGGER hybrid_rewrite ON table_rewrite EXECUTE FUNCTION hybrid_store.on_ddl();
ALTER EVENT TRIGGER hybrid_rewrite ENABLE ALWAYS;

DROP TRIGGER IF EXISTS "hybrid balance settled" ON hybrid_store.postponed;
CREATE CONSTRAINT TRIGGER "hybrid balance settled" AFTER INSERT ON hybrid_store.postponed
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION hybrid_store.require_settled();
ALTER TABLE hybrid_store.postponed ENABLE ALWAYS TRIGGER "hybrid balance settled";
