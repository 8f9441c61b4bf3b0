package faults

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// twins are a hybrid table t and a plain one, which get the same statements.
type twins struct {
	*rig.Conn
	t testing.TB
}

// newTwins starts them with the ids 1 to 600, all cold.
func newTwins(t testing.TB, proxy *rig.Proxy) twins {
	c := twinsAt(t, proxy)
	c.Must(`CREATE TABLE plain (id int PRIMARY KEY, v int, note text); CREATE TABLE t (LIKE plain INCLUDING ALL) USING hybrid`)
	c.same("INSERT INTO %s SELECT n, n, md5(n::text) FROM generate_series(1, 600) n")
	c.Must("CALL hybrid.evict()")
	return c
}

func twinsAt(t testing.TB, proxy *rig.Proxy) twins {
	return twins{rig.Connect(t, proxy.URL("postgres")), t}
}

func (c twins) same(sql string) {
	c.t.Helper()
	c.matches(sql, c.Run(fmt.Sprintf(sql, "t")))
}

// matches gives the plain table a statement that has succeeded on t, and compares the outcomes.
func (c twins) matches(sql string, got rig.Outcome) {
	c.t.Helper()
	require.Nil(c.t, got.Err, "%s\n%s", sql, got)
	require.Equal(c.t, c.Run(fmt.Sprintf(sql, "plain")).Trace(false), got.Trace(false), sql)
}

// requireInLake has an outside reader look for just the rows that there should be. It prompts no flush.
func (c twins) requireInLake() {
	c.t.Helper()
	defer c.Must("COMMIT") // The transaction keeps the version from expiring.
	public := c.Value("BEGIN; SELECT metadata_location FROM hybrid_catalog.iceberg_tables WHERE table_name = 't'")
	var rows []string
	for _, row := range testenv.ReadIceberg(c.t, public).Rows {
		rows = append(rows, rig.FormatRow(row))
	}
	rig.RequireSameRows(c.t, c.Must("TABLE plain"), rows, "the lake")
}

// requireWhole waits for the proxy to catch up by itself, and then checks every way of reading.
func (c twins) requireWhole() {
	c.t.Helper()
	c.Await(`SELECT pending_changes = 0 AND t.metadata_location = p.metadata_location
		FROM hybrid.tables t JOIN hybrid_catalog.iceberg_tables p USING (table_name) WHERE table_name = 't'`)
	c.requireInLake()
	want := c.Must("TABLE plain")
	rig.RequireSameRows(c.t, want, c.Must("SET LOCAL hybrid.route = 'lake'; TABLE t"), "the engine")
	rig.RequireSameRows(c.t, want, c.Must("TABLE t FOR SHARE"), "Postgres")
}

// An s3Site has its warehouse in a bucket whose requests a test may spoil. Those of Trino too, if it has one.
type s3Site struct {
	*rig.Site
	bucket *rig.Bucket
}

func newS3Site(t testing.TB) s3Site {
	s := s3Site{rig.NewSite(t, rig.Embedded), rig.NewBucket(t)}
	s.Warehouse = "s3://" + s.bucket.Name + "/lake"
	return s
}

// start runs a proxy with those flags and variables.
func (s s3Site) start(t testing.TB, words ...string) *rig.Proxy {
	flags, env := []string{"--s3-endpoint", s.bucket.Endpoint, "--file-kb", "16"}, append(os.Environ(), testenv.S3(t).Env()...)
	for _, word := range words {
		if strings.HasPrefix(word, "AWS_") {
			env = append(env, word)
		} else {
			flags = append(flags, word)
		}
	}
	return s.StartWith(t, func(cmd *exec.Cmd) { cmd.Env = env }, flags...)
}
