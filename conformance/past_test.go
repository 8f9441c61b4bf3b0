package conformance

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// flushed returns a time at which the lake had every commit so far.
func flushed(c *rig.Conn) string {
	c.Must("CALL hybrid.flush()")
	return c.Value("SELECT clock_timestamp()")
}

func TestReadingThePast(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		proxy := rig.NewSite(t, engine).Start(t)
		c := proxy.Fresh(t)
		c.Must(`CREATE TABLE t (id int PRIMARY KEY, v text, doc jsonb) USING hybrid; CREATE TABLE plain AS SELECT 1 AS id;
			CREATE VIEW w AS SELECT v FROM t; CREATE FUNCTION peek() RETURNS bigint LANGUAGE sql RETURN (SELECT count(*) FROM t);
			CREATE FUNCTION sneak() RETURNS void LANGUAGE sql SET hybrid.as_of = '2000-01-01' AS 'DELETE FROM t';
			INSERT INTO t VALUES (1, 'one', '{"a": 1}'), (2, 'two', NULL)`)
		c.Fails("25006", "SELECT sneak()")
		first := flushed(c)
		c.Must("UPDATE t SET v = 'uno' WHERE id = 1; ALTER TABLE t RENAME doc TO body")
		c.Must("CALL hybrid.evict()")
		second := flushed(c)
		c.Must("TRUNCATE t; CREATE TABLE later (id int) USING hybrid")

		c.Must("SET hybrid.as_of = '%s'", first)
		for sql, want := range map[string]string{
			"SELECT string_agg(v, ',' ORDER BY id) FROM t":                  "one,two",
			"SELECT body ->> 'a' FROM public.t WHERE public.t.id = 1":       "1",
			"SELECT t FROM t JOIN plain USING (id)":                         `(1,one,"{""a"": 1}")`,
			"SELECT id, v, body, count(*) FROM t GROUP BY 1 HAVING id = 2":  `2|two|\N|1`,
			"SELECT min(v) FROM w":                                          "one",
			"WITH t AS (SELECT id + 10 AS id FROM t) SELECT sum(id) FROM t": "23",
		} {
			require.Equal(t, want, c.Value(sql), sql)
		}
		require.Len(t, c.CopyOut("COPY t TO STDOUT").Rows(), 3)
		require.Equal(t, []string{"two"}, c.RunBound("SELECT v FROM t WHERE id = $1", false, "2").Rows())
		for _, sql := range []string{"INSERT INTO t VALUES (3)", "DELETE FROM plain", "TRUNCATE t", "SELECT FROM t FOR UPDATE", "CREATE TABLE u AS TABLE t", "DROP TABLE t CASCADE"} {
			c.Fails("25006", sql)
		}
		c.Fails("0A000", "SELECT peek()")
		c.Fails("0A000", "DO 'BEGIN PERFORM FROM t; END'")
		c.Fails("55000", "TABLE later")
		c.Fails("22023", "SET LOCAL hybrid.as_of = '2001-01-01'; TABLE t")
		c.Fails("22023", "SET LOCAL hybrid.as_of = 'tomorrow'; TABLE t")
		c.Fails("22007", "SET LOCAL hybrid.as_of = 'once'; TABLE t")
		c.Must("BEGIN; DECLARE past CURSOR FOR SELECT count(*) FROM t; RESET hybrid.as_of")
		require.Equal(t, 2, c.Int("FETCH past"))
		c.Must("COMMIT")
		require.Zero(t, c.Int("SELECT count(*) FROM t"))

		c.Must("CREATE ROLE historian LOGIN PASSWORD 'p'; GRANT SELECT ON t TO historian; ALTER ROLE historian SET hybrid.as_of = '%s'", second)
		historian := rig.Connect(t, rig.As(c.URL, "historian", "p"))
		historian.Fails("0A000", "SELECT peek()")
		require.Equal(t, "uno", historian.Value("SELECT max(v) FROM t"))
		c.Must("REVOKE SELECT ON t FROM historian")
		historian.Fails("42501", "SELECT t FROM t")
		c.Must("ALTER TABLE t ALTER id TYPE bigint")
		c.Fails("55000", fmt.Sprintf("SET LOCAL hybrid.as_of = '%s'; TABLE t", second))
	})
}

func TestThePastHoldsWholeTransactionsAcrossProxies(t *testing.T) {
	const tables = 6
	_, urls := fleet(t, rig.NewSite(t, rig.Embedded), 3, "--flush-interval", "20ms")
	c := rig.Connect(t, urls[0])
	var sums []string
	for i := range tables {
		c.Must("CREATE TABLE t%d (v int) USING hybrid", i)
		sums = append(sums, fmt.Sprintf("(SELECT coalesce(sum(v), 0) FROM t%d)", i))
	}
	began := flushed(c)
	var transfers atomic.Int64
	together(t, 3, urls, func(_ int, c *rig.Conn) {
		for n := transfers.Add(1); n < 300; n = transfers.Add(1) {
			from, to := n%tables, (n+1+n/60)%tables
			assert.Nil(t, c.Run(fmt.Sprintf("INSERT INTO t%d VALUES (%d); INSERT INTO t%d VALUES (%d)", from, -n, to, n)).Err)
		}
	})
	flushed(c)
	moments := c.Must("SELECT DISTINCT made_at FROM hybrid_store.versions WHERE made_at > '%s' ORDER BY 1 LIMIT 20", began)
	require.NotEmpty(t, moments)
	for _, moment := range moments {
		require.Zero(t, c.Int("SET LOCAL hybrid.as_of = '%s'; SELECT %s", moment, strings.Join(sums, " + ")), moment)
	}
}
