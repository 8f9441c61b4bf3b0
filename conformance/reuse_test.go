package conformance

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestSessionsShareNoPlanAcrossNamesOrRights(t *testing.T) {
	o := newOffice(t)
	o.admin.Must(`CREATE SCHEMA other; CREATE TABLE other.t (id int PRIMARY KEY, secret text); INSERT INTO other.t VALUES (1, 'elsewhere');
		GRANT SELECT ON t TO guest; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY second ON t USING (id = 2)`)
	o.admin.Must("CALL hybrid.evict()")
	elsewhere := o.admin.Again()
	elsewhere.Must("SET search_path = other")
	const read = "SELECT secret FROM t WHERE id = %d"
	for range 2 {
		require.Equal(t, []string{"swordfish"}, o.owner.Must(read, 1))
		require.Empty(t, o.guest.Must(read, 1))
		require.Equal(t, []string{"elsewhere"}, elsewhere.Must(read, 1))
		require.Equal(t, []string{"tuna"}, o.guest.Must(read, 2))
		require.Equal(t, []string{"tuna"}, o.owner.Again().Must(read, 2))
	}
}

func TestSessionFollowsCodeThatSwitchesItsNames(t *testing.T) {
	const function = "CREATE FUNCTION switch(word text) RETURNS void "
	running := func(sql string) string { return function + "LANGUAGE plpgsql AS $$BEGIN " + sql + "; END$$" }
	for name, c := range map[string]struct{ define, call string }{
		"in its source":         {running("EXECUTE 'SET search_path = ' || word"), "SELECT switch('other')"},
		"in a SQL body":         {function + "BEGIN ATOMIC SELECT set_config('search_path', word, false); END", "SELECT switch('other')"},
		"by the role":           {running(`SET "role" TO guest`), "SELECT switch('')"},
		"by a setting's name":   {running("PERFORM set_config(word, 'guest', false)"), "SELECT switch('role')"},
		"in its argument":       {running("EXECUTE word"), "SELECT switch('SET search_path = other')"},
		"in no text at all":     {running("EXECUTE reverse(word)"), "SELECT switch('rehto = htap_hcraes TES')"},
		"in a view":             {"CREATE VIEW switch AS SELECT set_config('search_path', 'other', false)", "TABLE switch"},
		"in scattered words":    {running("EXECUTE format('SET %s %I', 'ROLE', word)"), "SELECT switch('guest')"},
		"in a default":          {"CREATE FUNCTION switch(a text = set_config('role', 'guest', false)) RETURNS text RETURN a", "SELECT switch()"},
		"in a prepared query":   {"PREPARE switch AS SELECT set_config('role', $1, false)", "EXECUTE switch('guest')"},
		"in a cursor":           {"BEGIN; DECLARE switch CURSOR FOR SELECT set_config('role', 'guest', false)", "FETCH switch"},
		"in pg_settings":        {"SELECT", "UPDATE pg_settings SET setting = 'other' WHERE name = 'search' || '_path'"},
		"before it's committed": {"BEGIN; " + running("SET search_path = other"), "SELECT switch('')"},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOffice(t)
			for _, schema := range []string{"other", "guest"} {
				o.admin.Must(`CREATE SCHEMA %[1]s AUTHORIZATION guest; CREATE TABLE %[1]s.t (id int PRIMARY KEY, secret text UNIQUE, n int) USING heap;
					INSERT INTO %[1]s.t VALUES (1, 'elsewhere'); GRANT SELECT ON %[1]s.t, public.t TO guest`, schema)
			}
			o.admin.Must(c.define)
			const read = "SELECT secret FROM t WHERE id = 1"
			require.Equal(t, []string{"swordfish"}, o.admin.Must(read))
			o.admin.Must(c.call)
			require.Equal(t, []string{"elsewhere"}, o.admin.Must(read))
		})
	}
}

func TestSessionFollowsDDLThatNoVerbShows(t *testing.T) {
	const read = "SELECT secret FROM t WHERE id = 1"
	for name, ddl := range map[string]string{
		"a swap":             "SELECT run('ALTER TABLE t RENAME TO old; ALTER TABLE n RENAME TO t')",
		"a swap of columns":  "SELECT run('ALTER TABLE t RENAME secret TO old; ALTER TABLE t RENAME spare TO secret')",
		"an earlier schema":  "SELECT run('CREATE TABLE first.t AS TABLE n')",
		"a temporary table":  "SELECT run('CREATE TEMPORARY TABLE t AS TABLE n')",
		"a query that makes": "SELECT * INTO TEMPORARY t FROM (VALUES (1, 'elsewhere')) v (id, secret)",
	} {
		t.Run(name, func(t *testing.T) {
			c := newOffice(t).admin
			c.Must("ALTER TABLE t ADD spare text; CREATE TABLE n USING heap AS SELECT 1 id, 'elsewhere' secret")
			c.Must("UPDATE t SET spare = 'elsewhere'; CREATE SCHEMA first; SET search_path = first, public")
			c.Must("CALL hybrid.evict()")
			if strings.Contains(ddl, "run(") {
				c.Must("CREATE FUNCTION run(command text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE command; END'")
			}
			for _, statements := range [][]string{{ddl, read}, {ddl + "; " + read}} {
				c.Must("BEGIN")
				require.Equal(t, []string{"swordfish"}, c.Must(read))
				var last []string
				for _, sql := range statements {
					last = c.Must(sql)
				}
				require.Equal(t, []string{"elsewhere"}, last, statements)
				c.Must("ROLLBACK")
			}
			require.Equal(t, []string{"swordfish"}, c.Must(read))
		})
	}
}

// A role's attributes change with no DDL that the proxy hears of.
func TestSessionNoticesANewRight(t *testing.T) {
	o := newOffice(t)
	o.admin.Must("GRANT SELECT ON t TO guest; ALTER TABLE t ENABLE ROW LEVEL SECURITY")
	o.admin.Must("ALTER ROLE guest BYPASSRLS")
	const read = "SELECT secret FROM t WHERE id = 1"
	require.Equal(t, []string{"swordfish"}, o.guest.Must(read))
	o.admin.Must("ALTER ROLE guest NOBYPASSRLS")
	require.Empty(t, o.guest.Must(read))
}

func TestPostgresKeepsThePlansOfLoads(t *testing.T) {
	o := newOffice(t)
	for id := range 8 {
		o.owner.Must("UPDATE t SET n = n + 1 WHERE id = %d", id)
	}
	require.Equal(t, 12, o.owner.Int("SELECT sum(n) FROM t"))
	require.Equal(t, 8, o.owner.Int("SELECT generic_plans + custom_plans FROM pg_prepared_statement() WHERE statement LIKE '%%.load(%%'"))
}

func TestSessionRecoversFromADeallocateThatItCannotSee(t *testing.T) {
	o := newOffice(t)
	o.owner.Must("CREATE FUNCTION run(command text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE command; END'")
	const update = "UPDATE t SET n = n + 1 WHERE id = 1"
	o.owner.Must(update)
	o.owner.Must("SELECT run('DEAL' || 'LOCATE ALL')")
	o.owner.Must(update)
	o.owner.Must("BEGIN")
	o.owner.Must(update)
	o.owner.Must("SELECT run('DEAL' || 'LOCATE ALL')")
	require.Equal(t, 9, o.owner.Int(update+" RETURNING n"))
	o.owner.Must("COMMIT")
}

// A plan is found to be out of date on the statement's own round trip, so the proxy must undo that and send it again.
func TestStatementWithAStalePlanRunsOnceAndUnseen(t *testing.T) {
	c := newOffice(t).admin
	c.Must(`CREATE SCHEMA other; CREATE TABLE other.t (id int PRIMARY KEY, secret text, n int); INSERT INTO other.t VALUES (1, 'elsewhere', 5);
		CREATE SEQUENCE runs; CREATE FUNCTION switch(path text) RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SET search' || '_path = ' || path; END$$`)
	const update = "UPDATE t SET n = n + sign(nextval('public.runs'))::int WHERE id = 1 RETURNING secret"
	_, err := c.Prepare(t.Context(), "update", update, nil)
	require.NoError(t, err)
	secretIn := func(result *pgconn.Result) string {
		require.NoError(t, result.Err)
		return string(result.Rows[0][0])
	}
	senders := map[string]func(path string) string{
		"simple":   func(string) string { return c.Value(update) },
		"unnamed":  func(string) string { return c.RunBound(update, false).Rows()[0] },
		"prepared": func(string) string { return secretIn(c.ExecPrepared(t.Context(), "update", nil, nil, nil).Read()) },
		"pieces":   func(string) string { return c.Value("SELECT 1; " + update) },
		"pipeline": func(path string) string {
			var batch pgconn.Batch
			batch.ExecParams("SELECT public.switch($1)", [][]byte{[]byte(path)}, nil, nil, nil)
			batch.ExecPrepared("update", nil, nil, nil)
			results, err := c.ExecBatch(t.Context(), &batch).ReadAll()
			require.NoError(t, err)
			return secretIn(results[1])
		},
	}
	runs := 0
	for _, block := range [][2]string{{"SELECT", "SELECT"}, {"BEGIN", "COMMIT"}, {"BEGIN ISOLATION LEVEL REPEATABLE READ", "COMMIT"}} {
		for name, send := range senders {
			c.Must("CALL hybrid.evict()")
			c.Must(block[0])
			status := c.TxStatus()
			for _, step := range [][2]string{{"public", "swordfish"}, {"other", "elsewhere"}, {"other", "elsewhere"}, {"public", "swordfish"}} {
				c.Must("VALUES (public.switch('%s'))", step[0])
				require.Equal(t, step[1], send(step[0]), "%s, after %s", name, block[0])
				require.Equal(t, status, c.TxStatus())
				runs++
			}
			c.Must(block[1])
		}
	}
	require.Equal(t, runs, c.Int("SELECT last_value FROM runs"))
	require.Equal(t, runs+10, c.Int("SELECT a.n + b.n FROM public.t a JOIN other.t b USING (id)"))
}

func TestPlanOfAResidentTableFollowsItsSession(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	c.Must(`CREATE TABLE t AS SELECT 1 AS n; CREATE FUNCTION run(command text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE reverse(command); END'`)
	c.Must("CALL hybrid.create_branch('kept')")
	c.Must("UPDATE t SET n = 2")
	c = c.Again()
	for range 5 {
		require.Equal(t, 2, c.Int("TABLE t"))
	}
	c.Must("SELECT run('tpek = hcnarb.dirbyh TES')")
	require.Equal(t, 1, c.Int("TABLE t"))
}

// The proxy hears of none of these: they are DDL on a plain table, on a type and on a function.
func TestSessionFollowsOthersDDLAtOnce(t *testing.T) {
	c := newOffice(t).admin
	other := c.Again()
	c.Must(`CREATE TABLE plain USING heap AS SELECT 2 AS k; CREATE SCHEMA first; SET search_path = first, public;
		CREATE FUNCTION public.ids() RETURNS SETOF int LANGUAGE sql AS 'SELECT 1'`)
	const correlated = "SELECT secret FROM t WHERE EXISTS (SELECT FROM plain WHERE k = id)"
	require.Equal(t, []string{"tuna"}, c.Must(correlated))
	other.Must("ALTER TABLE plain ADD id int DEFAULT 2")
	require.Len(t, c.Must(correlated), 2)

	const joined = "SELECT secret FROM t JOIN ids() id USING (id)"
	require.Equal(t, []string{"swordfish"}, c.Must(joined))
	other.Must("CREATE OR REPLACE FUNCTION ids() RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT id FROM t'")
	c.Fails(unsupported, joined)

	require.Len(t, c.Must("TABLE t"), 2)
	other.Must("CREATE TABLE first.t (id int, secret text, n int) USING heap")
	require.Empty(t, c.Must("TABLE t"))
}
