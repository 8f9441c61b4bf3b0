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

-- Making one of these again would wait for the clients that write to its table.
DO $$
DECLARE
    hook record;
BEGIN
    FOR hook IN
        SELECT * FROM (VALUES ('hybrid balance settled', 'hybrid_store.postponed'::regclass, 'require_settled'),
                              ('hybrid deferred keys', 'hybrid_store.deferred_keys', 'before_deferred_keys')) hooks (name, relid, function)
        WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = relid AND tgname = name)
    LOOP
        EXECUTE format($sql$
            CREATE CONSTRAINT TRIGGER %1$I AFTER INSERT ON %2$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION hybrid_store.%3$I();
            ALTER TABLE %2$s ENABLE ALWAYS TRIGGER %1$I
        $sql$, hook.name, hook.relid, hook.function);
    END LOOP;
END $$;
