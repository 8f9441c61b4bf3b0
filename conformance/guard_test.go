package conformance

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// Each gets a cold table t of ids 1 to 10, to which a plain table refers, and a function peek() that counts its rows.
var unplannedReads = map[string]func(t *testing.T, c, direct *rig.Conn){
	"a deferred trigger, at the Sync that commits": func(t *testing.T, c, direct *rig.Conn) {
		c.Must(`CREATE FUNCTION cap() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN ASSERT (SELECT count(*) FROM t) <= 10; RETURN NULL; END$$;
			CREATE CONSTRAINT TRIGGER cap AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION cap()`)
		for _, conn := range []*rig.Conn{c, direct} {
			require.Equal(t, unsupported, conn.RunBound("INSERT INTO t VALUES ($1)", false, "11").Code())
			conn.Fails(unsupported, "INSERT INTO t VALUES (11)")
		}
	},
	"a FunctionCall message": func(t *testing.T, c, direct *rig.Conn) {
		for _, conn := range []*rig.Conn{c, direct} {
			conn.Frontend().Send(&pgproto3.FunctionCall{Function: uint32(conn.Int("SELECT 'peek'::regproc::oid"))})
			require.NoError(t, conn.Frontend().Flush())
			message, err := conn.ReceiveMessage(context.Background())
			require.NoError(t, err)
			require.IsType(t, &pgproto3.ErrorResponse{}, message)
			require.Equal(t, unsupported, message.(*pgproto3.ErrorResponse).Code)
		}
	},
	"a function whose query is spelled like a foreign key's": func(_ *testing.T, c, _ *rig.Conn) {
		const query = `SELECT 1 FROM ONLY "public"."t" x WHERE "id" OPERATOR(pg_catalog.=) 1 FOR KEY SHARE OF x`
		c.Must(`CREATE FUNCTION mimic() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$BEGIN EXECUTE '%s'; RETURN NULL; END$$;
			CREATE TRIGGER mimic AFTER INSERT ON child FOR EACH ROW EXECUTE FUNCTION mimic()`, query)
		c.Fails(unsupported, "DO $$BEGIN EXECUTE '"+query+"'; END$$")
		c.Fails(unsupported, "INSERT INTO child VALUES (2)")
		c.Fails(unsupported, "DO $$BEGIN INSERT INTO child VALUES (2); END$$")
	},
	"a trigger that runs as its owner, and loops over a utility statement": func(_ *testing.T, c, _ *rig.Conn) {
		c.Must(`CREATE FUNCTION looping() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
			DECLARE line text; BEGIN FOR line IN EXPLAIN ANALYZE DELETE FROM t LOOP END LOOP; RETURN NEW; END$$;
			CREATE TRIGGER looping BEFORE INSERT ON child FOR EACH ROW EXECUTE FUNCTION looping()`)
		c.Fails(unsupported, "INSERT INTO child VALUES (2)")
	},
	"a trigger written in C": func(_ *testing.T, c, _ *rig.Conn) {
		c.Must(`CREATE EXTENSION refint; CREATE TABLE other (id int) USING heap;
			CREATE TRIGGER known AFTER INSERT ON other FOR EACH ROW EXECUTE FUNCTION check_primary_key('id', 't', 'id')`)
		c.Fails(unsupported, "INSERT INTO other VALUES (1)")
	},
	"code that a cascade runs": func(_ *testing.T, c, _ *rig.Conn) {
		c.Must(`CREATE TABLE a (id int PRIMARY KEY) USING heap; CREATE TABLE b (id int REFERENCES a ON UPDATE CASCADE ON DELETE CASCADE) USING heap;
			INSERT INTO a VALUES (1); INSERT INTO b VALUES (1);
			ALTER TABLE b ADD CHECK (peek() < 5) NOT VALID;
			CREATE FUNCTION peeking() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM t; RETURN OLD; END';
			CREATE TRIGGER peeking BEFORE DELETE ON b FOR EACH ROW EXECUTE FUNCTION peeking()`)
		c.Fails(unsupported, "UPDATE a SET id = 2")
		c.Fails(unsupported, "DELETE FROM a")
	},
	"a query beside maintenance": func(_ *testing.T, c, direct *rig.Conn) {
		c.Must("CREATE MATERIALIZED VIEW copied USING heap AS TABLE t")
		direct.Fails(unsupported, "ANALYZE t; REFRESH MATERIALIZED VIEW copied")
		direct.Fails(unsupported, "DO $$BEGIN ANALYZE t; PERFORM peek(); END$$")
	},
	"a plan made while a transaction had every row": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("BEGIN; ALTER TABLE t ADD CHECK (id > 0)")
		require.Equal(t, 10, c.Int("SELECT peek()"))
		c.Must("COMMIT")
		c.Must("CALL hybrid.evict()")
		c.Fails(unsupported, "SELECT peek()")
	},
	"a prepared statement that a function runs": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("PREPARE touch AS UPDATE t SET id = id; PREPARE fail AS UPDATE t SET id = id / (id - id)")
		require.Equal(t, "UPDATE 10", c.Run("EXECUTE touch").Results[0].Tag)
		c.Must("CALL hybrid.evict()")
		c.Fails(unsupported, "DO $$BEGIN EXECUTE 'EXECUTE touch'; END$$")
		_, err := c.Prepare(t.Context(), "parsed", "UPDATE t SET id = id", nil)
		require.NoError(t, err)
		require.NoError(t, c.ExecPrepared(t.Context(), "parsed", nil, nil, nil).Read().Err)
		c.Must("CALL hybrid.evict()")
		c.Fails(unsupported, "DO $$BEGIN EXECUTE 'EXECUTE parsed'; END$$")
		c.Fails("22012", "EXECUTE fail")
		c.Must("CALL hybrid.evict()")
		c.Fails(unsupported, "DO $$BEGIN EXECUTE 'EXECUTE fail'; END$$")
	},
	"a SQL function that a policy, a rule or a view adds to the statement": func(t *testing.T, c, _ *rig.Conn) {
		c.Must(`CREATE FUNCTION ids(wanted boolean) RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT 0 WHERE wanted AND EXISTS (TABLE t)';
			CREATE FUNCTION harmless(n int) RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT n';
			CREATE TABLE ruled (id int) USING heap; CREATE RULE also AS ON INSERT TO ruled DO ALSO INSERT INTO child SELECT * FROM ids(true);
			CREATE VIEW calling AS SELECT * FROM ids(true);
			CREATE TABLE hidden (id int) USING heap; CREATE POLICY hide ON hidden USING (id IN (TABLE calling)); ALTER TABLE hidden ENABLE ROW LEVEL SECURITY;
			CREATE POLICY first ON t USING (id IN (SELECT * FROM harmless(1))); ALTER TABLE t ENABLE ROW LEVEL SECURITY;
			GRANT SELECT ON hidden, calling, t TO pg_monitor`)
		c = c.Again()
		c.Fails(unsupported, "INSERT INTO ruled TABLE t")
		c.Fails(unsupported, "SELECT FROM calling, t")
		c.Must("SET ROLE pg_monitor")
		c.Fails(unsupported, "SELECT FROM hidden, t")
		require.Equal(t, 1, c.Int("TABLE t"))

		c.Must(`RESET ROLE; CREATE FUNCTION anything() RETURNS SETOF record LANGUAGE sql STABLE AS 'SELECT 1';
			CREATE VIEW untyped AS SELECT * FROM anything() AS (n int)`)
		c = c.Again()
		require.Contains(t, c.Fails(unsupported, "SELECT FROM untyped, t").Hint, "VOLATILE")
		c.Must("ALTER FUNCTION anything VOLATILE")
		require.Equal(t, 10, c.Int("SELECT count(*) FROM untyped, t"))
	},
	"a login trigger": func(t *testing.T, c, direct *rig.Conn) {
		outcome := c.Run(`CREATE FUNCTION greet() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN
				IF current_setting('application_name') <> 'hybridproxy' THEN PERFORM public.peek(); END IF;
			END$$;
			CREATE EVENT TRIGGER greet ON login EXECUTE FUNCTION greet()`)
		if c.Major() < 17 { // It has no such event.
			require.Equal(t, "42601", outcome.Code())
			return
		}
		require.ErrorContains(t, rig.Login(direct.URL), unsupported)
	},
	"foreign keys, with messages in another language": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("SET lc_messages = 'de_DE.UTF-8'")
		c.Must("INSERT INTO child VALUES (2)")
		c.Must("DO $$BEGIN INSERT INTO child VALUES (3); END$$")
		require.Contains(t, c.Fails("23503", "DELETE FROM t WHERE id = 2").Message, "Fremdschlüssel")
		c.Must("ANALYZE t; ALTER TABLE child ADD FOREIGN KEY (id) REFERENCES t")
		c.Must("CALL hybrid.evict()")
		c.Fails(unsupported, "SELECT peek()")
	},
}

func TestGuardFailsClosed(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for name, read := range unplannedReads {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := proxy.Fresh(t, rig.AllHybrid)
			c.Must(`CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(1, 10); CREATE TABLE child (id int REFERENCES t) USING heap;
				CREATE FUNCTION peek() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM public.t); END'`)
			c.Must("CALL hybrid.evict()")
			require.Zero(t, c.Resident("t"))
			read(t, c, rig.Connect(t, proxy.Site.Direct(c.Database())))
		})
	}
}

func TestProxyDoesNotStartWhereTheGuardIsPassedOver(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	require.NoError(t, site.Start(t).Process.Stop())
	rig.Connect(t, site.Postgres).Must(`SET session_replication_role = replica; SET hybrid.internal = on;
		CREATE OR REPLACE FUNCTION hybrid_session.guard(table_id bigint, made_by xid8) RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true`)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute) // A proxy that starts would run for ever.
	defer cancel()
	output, err := exec.CommandContext(ctx, rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", rig.TempDir(t),
		"--postgres", site.Postgres, "--warehouse", site.Warehouse).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(output), "let a query past the guard")
}

func TestReplicationMissesNoRow(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded, map[string]string{"wal_level": "logical"}).Start(t, rig.NoFlushing...)
	c := proxy.Fresh(t, rig.AllHybrid)
	c.Must("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2); CREATE TABLE plain USING heap AS TABLE t")
	c.Must("CALL hybrid.evict()")

	separator := map[bool]string{true: "&", false: "?"}[strings.Contains(c.URL, "?")]
	replication := rig.Connect(t, c.URL+separator+"replication=database")
	require.Equal(t, unsupported, replication.CopyOut("COPY t TO STDOUT").Code())
	require.Equal(t, unsupported, replication.CopyOut(`SELECT 1; COPY "public".t (id) TO STDOUT`).Code())
	require.Equal(t, []string{"1", "2", ""}, replication.CopyOut("COPY plain TO STDOUT").Rows())
	replication.Must("CREATE_REPLICATION_SLOT a_copy LOGICAL test_decoding")
	replication.Close()

	c.Must("INSERT INTO t VALUES (3)")
	c.Must("CALL hybrid.evict()")
	c.Must("CREATE TABLE source USING heap AS SELECT 4 AS id")
	c.Must("CALL hybrid.load('t', 'source', 'rejects')")
	require.Equal(t, "a logical replication slot decodes its changes", c.Value("SELECT stays_resident_because FROM hybrid.tables WHERE table_name = 't'"))
	const change = "table public.t: INSERT: id[integer]:%d"
	require.Equal(t, []string{fmt.Sprintf(change, 3), fmt.Sprintf(change, 4)},
		c.Must("SELECT data FROM pg_logical_slot_get_changes('a_copy', NULL, NULL) WHERE data ^@ 'table public.t:'"))
	c.Must("SELECT pg_drop_replication_slot('a_copy')")
	c.Must("CALL hybrid.evict()")
	require.Zero(t, c.Resident("t"))
}
