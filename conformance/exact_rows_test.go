package conformance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestRowsComeBackExactly(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	const (
		define = `CREATE TEXT SEARCH CONFIGURATION mine (COPY = english);
			CREATE TABLE page (id int PRIMARY KEY, body text, words tsvector GENERATED ALWAYS AS (to_tsvector('mine', body)) STORED);
			INSERT INTO page VALUES (1, 'running dogs'), (2, '42')`
		alter   = "ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH simple"
		stemmed = "'dog':2 'run':1"
	)
	t.Run("only those that would change stay resident", func(t *testing.T) {
		c := proxy.Fresh(t, rig.AllHybrid)
		c.Must(define)
		c.Must("CALL hybrid.evict()")
		rig.Connect(t, proxy.Site.Direct(c.Database())).Fails(unsupported, alter)
		c.Must(alter)
		c.Must("CALL hybrid.evict()")
		require.Equal(t, 1, c.Resident("page"))
		require.Equal(t, stemmed, c.Value("SELECT words FROM page WHERE id = 1 FOR UPDATE"))
	})
	t.Run("a change that nothing could see is refused, with a cure", func(t *testing.T) {
		c := proxy.Fresh(t, rig.AllHybrid)
		c.Must(define)
		c.Must("CALL hybrid.evict()")
		// This stands for a dictionary's file that is edited, after which no catalog differs.
		rig.Connect(t, proxy.Site.Direct(c.Database(), "session_replication_role=replica", "hybrid.internal=on")).
			Must(alter + "; UPDATE hybrid_store.cold_tables SET proven = hybrid_store.proven('page')")
		require.Contains(t, c.Fails(unsupported, "SELECT FROM page WHERE id = 1 FOR UPDATE").Hint, "DROP EXPRESSION")
		require.Equal(t, stemmed, c.Value("SELECT words FROM page WHERE id = 1"))
		c.Must("DELETE FROM page WHERE id = 2")
		c.Must("ALTER TABLE page ALTER words DROP EXPRESSION")
		require.Equal(t, stemmed, c.Value("DELETE FROM page RETURNING words"))
	})
	t.Run("so is a check that has come to fail", func(t *testing.T) {
		c := proxy.Fresh(t, rig.AllHybrid)
		const check = "CONSTRAINT stemmed CHECK (to_tsvector('mine', body) @@ 'dog')"
		c.Must("CREATE TEXT SEARCH CONFIGURATION mine (COPY = english); CREATE TABLE t (body text, " + check + "); INSERT INTO t VALUES ('dogs')")
		c.Must("CALL hybrid.evict()")
		rig.Connect(t, proxy.Site.Direct(c.Database(), "session_replication_role=replica", "hybrid.internal=on")).
			Must(alter + "; UPDATE hybrid_store.cold_tables SET proven = hybrid_store.proven('t')")
		require.Contains(t, c.Fails(unsupported, "DELETE FROM t").Hint, "NOT VALID")
		c.Must("ALTER TABLE t DROP CONSTRAINT stemmed")
		c.Must("ALTER TABLE t ADD " + check + " NOT VALID")
		require.Equal(t, "dogs", c.Value("DELETE FROM t RETURNING body"))
	})
	t.Run("a row that is too large is refused, with its limit", func(t *testing.T) {
		c := proxy.Fresh(t)
		c.Must(`CREATE TABLE plain (id int, a bytea, b bytea);
			INSERT INTO plain SELECT 1, bytes, bytes FROM convert_to(repeat(repeat('x', 1000), 125001), 'UTF8') bytes;
			CREATE TABLE t (LIKE plain) USING hybrid; INSERT INTO t VALUES (2, sha256('small'))`)
		require.Contains(t, c.Fails("54000", "INSERT INTO t TABLE plain").Detail, "500 MB")
		c.Fails("54000", "ALTER TABLE plain SET ACCESS METHOD hybrid")
		c.Must("UPDATE t SET a = (SELECT string_agg(sha256(int4send(n)), '') FROM generate_series(1, 40000) n)")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, 40000*32, c.Int("SELECT length(a) FROM t"))
	})
	t.Run("a character that UTF-8 would change is refused, with a cure", func(t *testing.T) {
		c := rig.Connect(t, proxy.URL(proxy.Site.Database(t, "ENCODING 'EUC_JP' LOCALE 'C' TEMPLATE template0"), "client_encoding=UTF8"))
		const doubled, usual = `convert_from('\xadf0', 'EUC_JP')`, `convert_from('\xa2e2', 'EUC_JP')`
		c.Must("CREATE TABLE t (name text PRIMARY KEY) USING hybrid; CREATE TABLE plain AS SELECT " + doubled + " AS name")
		require.Contains(t, c.Fails(unsupported, "INSERT INTO t TABLE plain").Hint, "convert_from(convert_to(value, 'UTF8'), 'UTF8')")
		c.Fails(unsupported, "ALTER TABLE plain SET ACCESS METHOD hybrid")
		c.Fails(unsupported, "CREATE TABLE copied USING hybrid AS TABLE plain")
		c.Must("INSERT INTO t SELECT convert_from(convert_to(name, 'UTF8'), 'UTF8') FROM plain")
		c.Must("CALL hybrid.evict()")
		require.Zero(t, c.Resident("t"))
		c.Fails("23505", "INSERT INTO t VALUES ("+usual+")")
		require.Equal(t, `\\xa2e2`, c.Value("SELECT convert_to(name, 'EUC_JP') FROM t"))
	})
}
