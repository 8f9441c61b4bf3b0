package analytics

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "github.com/trinodb/trino-go-client/trino"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const numbers = "CREATE TABLE numbers AS SELECT n::bigint, repeat(md5(n::text), 32) AS kilobyte FROM generate_series(1, 1000) n"

func TestAbandonedQueriesStop(t *testing.T) {
	s := coldStudy(t, numbers)
	s.eachEngine(t, func(r *reader) {
		direct := rig.Connect(r, s.site.Direct(s.database))
		for name, abandon := range map[string]func(*rig.Conn){
			"57014 by a cancel":   func(client *rig.Conn) { require.NoError(r, client.CancelRequest(r.Context())) },
			"57014 by a time-out": nil,
			rig.Broken:            func(client *rig.Conn) { require.NoError(r, client.Conn().Close()) },
		} {
			client, marker := r.proxy.Again(), strconv.Itoa(1e9+rand.IntN(1e9))
			if abandon == nil {
				client.Must("SET statement_timeout = '2s'")
			}
			// It has 10^12 rows, so the session can go on only if the engine stops.
			outcome := client.Background("SELECT max((a.n * b.n + c.n * d.n) % " + marker + ") FROM numbers a, numbers b, numbers c, numbers d")
			if abandon != nil {
				direct.Await("SELECT wait_event IS NOT DISTINCT FROM 'PgSleep' FROM pg_stat_activity WHERE pid = %d", client.PID())
				r.awaitTrino(marker, 1)
				abandon(client)
			}
			code := outcome().Code()
			require.Equal(r, strings.Fields(name)[0], code, name)
			r.awaitTrino(marker, 0)
			if code != rig.Broken {
				assert.Equal(r, 1000, client.Int("RESET statement_timeout; SELECT count(*) FROM numbers"))
				client.Close()
			}
			// The proxy lets go of a session when its scan has returned.
			direct.Await("SELECT NOT EXISTS (SELECT FROM hybrid_store.sessions WHERE pid = %d)", client.PID())
		}
	})
}

// awaitTrino returns once Trino lists so many unfinished scans with the marker in their text.
func (r *reader) awaitTrino(marker string, want int) {
	if r.engine != rig.Trino {
		return
	}
	trino, err := sql.Open("trino", strings.Replace(testenv.Trino(r), "://", "://tests@", 1))
	require.NoError(r, err)
	defer trino.Close()
	query := "SELECT count(*) FROM system.runtime.queries WHERE state NOT IN ('FINISHED', 'FAILED') AND query LIKE 'WITH%" + marker + "%'"
	require.NoError(r, child.Poll(r.Context(), func() (bool, error) {
		var count int
		err := trino.QueryRowContext(r.Context(), query).Scan(&count)
		return count == want, err
	}))
}

func TestResultsStream(t *testing.T) {
	coldStudy(t, numbers).eachEngine(t, func(r *reader) {
		residentMBAfter := func(resultMB int) int {
			rows := r.proxy.ExecParams(r.Context(), fmt.Sprintf("SELECT a.kilobyte, b.n FROM numbers a, numbers b WHERE b.n <= %d", resultMB), nil, nil, nil, nil)
			tag, err := rows.Close()
			require.NoError(r, err)
			require.EqualValues(r, resultMB*1000, tag.RowsAffected())
			kilobytes, err := strconv.Atoi(strings.TrimSpace(rig.Run(r, "ps", "-o", "rss=", "-p", strconv.Itoa(r.server.Process.PID()))))
			require.NoError(r, err)
			return kilobytes / 1024
		}
		small, large := 40, rig.Size(160, 1000)
		before, after := residentMBAfter(small), residentMBAfter(large)
		r.Logf("the proxy holds %d MB after a result of %d MB, and %d MB after one of %d MB", before, small, after, large)
		assert.Less(r, after-before, (large-small)/2)
	})
}

// A query that opens the missing file fails.
func TestParametersPruneFiles(t *testing.T) {
	s := newStudy(t)
	s.both("CREATE TABLE events (id bigint, day date, kind text)")
	s.both("INSERT INTO events SELECT n, date '2024-01-01' + n % 28, 'old' FROM generate_series(1, 100) n")
	s.evict(t)
	old, err := filepath.Glob(filepath.Join(s.site.Warehouse, "*/events-*/data/*"))
	require.NoError(t, err)
	require.Len(t, old, 1)
	s.both("INSERT INTO events SELECT n, date '2024-02-01' + n % 28, 'recent' FROM generate_series(101, 200) n")
	s.evict(t)
	require.NoError(t, os.Remove(old[0]))

	s.eachEngine(t, func(r *reader) {
		const count = "SELECT count(*), max(id) FROM events WHERE "
		r.same(count + "id > 150")
		r.same(count+"id BETWEEN $1 AND $2", "150", "160")
		r.same(count+"$1::date - interval '1 day' <= day", "2024-02-10")
		r.same(count+"id = ANY ($1)", "{120,NULL,130}")
		r.same("SELECT count(*) FROM events a LEFT JOIN events b ON a.id = b.id + 1 WHERE a.kind = $1 AND b.id >= $2", "recent", "199")
		assert.NotNil(r, r.proxy.RunBound(count+"id > $1", false, "50").Err)
	})
}
