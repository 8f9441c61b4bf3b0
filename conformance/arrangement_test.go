package conformance

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestSortOrderAndPartitioning(t *testing.T) {
	t.Parallel()
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site := rig.NewSite(t, engine)
		proxy, open := site.Start(t, rig.NoFlushing...), coldLake(t, site)
		c, oracle := proxy.Fresh(t), rig.Connect(t, rig.Oracle(t))
		const create = `CREATE TABLE events (id int PRIMARY KEY, "A, b" text, at timestamptz, n int) USING hybrid`
		c.Must(create + ` WITH (hybrid.sort_by = 'N, at', hybrid.partition_by = 'DAY(at), "A, b"')`)
		oracle.Must(create)
		both := func(sql string) { require.Equal(t, oracle.Must(sql), c.Must(sql), sql) }
		scan := func(sql string) { both("SET hybrid.route = 'lake'; " + sql); both("RESET hybrid.route") }
		requireFiles := func(want int) {
			t.Helper()
			c.Must("CALL hybrid.compact()")
			data, _ := lakeFiles(t, open(), c, "events")
			require.Len(t, data, want)
			c.Must("CALL hybrid.evict()")
			both("SELECT id, n FROM events WHERE id IN (7, 8, 90) ORDER BY id")
		}
		both(`INSERT INTO events SELECT n, nullif(repeat('x/', n % 2), ''), '1969-12-31 00:00+00'::timestamptz + n * interval '30 min', -n
			FROM generate_series(0, 95) n`)
		requireFiles(4)
		both("UPDATE events SET at = at + interval '24 hours' WHERE id IN (7, 8)")
		const byDay = `SELECT count(*), sum(id) FROM events WHERE at >= '1970-01-01 00:00+00' AND "A, b" = 'x/'`
		scan(byDay)
		c.Must("CALL hybrid.flush()")
		scan(byDay)

		if engine == rig.Trino {
			var partitions int
			table := fmt.Sprintf(`%s.%s__public."events`, site.Catalog, c.Database())
			require.NoError(t, testenv.TrinoDB(t).QueryRow(`SELECT count(*) FROM `+table+`$partitions"`).Scan(&partitions))
			require.Equal(t, 4, partitions)
		}

		both(`ALTER TABLE events DROP "A, b"`)
		both("INSERT INTO events VALUES (100, 'infinity', 1)")
		scan("SELECT count(*), sum(id) FROM events")
		requireFiles(3)
		c.Must("ALTER TABLE events RENAME n TO m; ALTER TABLE events SET (hybrid.partition_by = 'bucket(id, 2)'); ALTER TABLE events RENAME m TO n")
		requireFiles(2)

		dump, restored := filepath.Join(t.TempDir(), "dump"), proxy.Fresh(t)
		rig.Run(t, testenv.Tool(t, "pg_dump"), "-Fc", "-f", dump, c.URL)
		rig.Run(t, testenv.Tool(t, "pg_restore"), "-d", restored.URL, dump)
		c = restored
		requireFiles(2)

		c.Must("ALTER TABLE events RESET (hybrid.partition_by)")
		requireFiles(1)
		firstID := func() string { return *testenv.ReadIceberg(t, c.Location("events")).Rows[0][0] }
		require.Equal(t, "95", firstID())
		c.Must("ALTER TABLE events RESET (hybrid.sort_by)")
		requireFiles(1)
		require.Equal(t, "0", firstID())
		requireBadArrangementsRefused(c)
	})
}

func requireBadArrangementsRefused(c *rig.Conn) {
	c.Must("CREATE TABLE t (id int, x float8, at date) USING hybrid; CREATE TABLE plain (id int); CREATE ROLE stranger")
	for option, code := range map[string]string{
		"sort_by = ''": "22023", "sort_by = 'id desc'": "22023", "sort_by = 'day(at)'": "22023", "sort_by = 'id, id'": "22023",
		"sort_by = 'nothing'": "42703", "sort_by = 'ctid'": "42703", "sort_by": "22023", "partition_by = 'id,'": "22023",
		"partition_by = 'x'": "22023", "partition_by = 'hour(at)'": "22023", "partition_by = 'bucket(id, 0)'": "22023",
	} {
		c.Fails(code, "ALTER TABLE t SET (hybrid."+option+")")
	}
	c.Fails("42809", "CALL hybrid.compact('plain')")
	c.Must("CALL hybrid.compact(); SET ROLE stranger")
	c.Fails("42501", "CALL hybrid.compact('t')")
}
