package conformance

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestDumpAndRestore(t *testing.T) {
	source := rig.Connect(t, rig.NewSite(t, rig.Embedded).Start(t).URL("postgres"))
	source.Must(`CREATE TABLE owners (id int PRIMARY KEY) USING hybrid WITH (hybrid.resident_rows = 7);
		CREATE TABLE "Odd ""ledger" (id serial PRIMARY KEY, owner int REFERENCES owners, "n\'" numeric, note text,
			twice numeric GENERATED ALWAYS AS ("n\'" * 2) STORED) USING hybrid WITH (hybrid.commit = 'lake');
		CREATE TABLE big (id int, pad text) USING hybrid; CREATE TABLE plain (id int);
		CREATE VIEW totals AS SELECT owner, sum("n\'") FROM "Odd ""ledger" GROUP BY 1; CREATE MATERIALIZED VIEW kept AS TABLE totals;
		INSERT INTO owners VALUES (1), (2); INSERT INTO plain VALUES (1); INSERT INTO big SELECT n, md5(n::text) FROM generate_series(1, 3000) n;
		INSERT INTO "Odd ""ledger" (owner, "n\'", note) VALUES (1, -5, E'tab\t'), (1, 8, NULL), (2, 1.50, '\.');
		SELECT hybrid.add_balance('"Odd ""ledger"', 'it''s \ é', 'n\''', '{owner}'); REFRESH MATERIALIZED VIEW kept`)
	source.Must("CALL hybrid.evict()")
	source.Must("UPDATE big SET pad = 'resident' WHERE id = 1")
	contents := []string{"TABLE owners", `TABLE "Odd ""ledger"`, "TABLE big", "TABLE plain", "TABLE totals", "TABLE kept"}
	requireSame := func(t *testing.T, restored *rig.Conn, queries ...string) {
		for _, sql := range queries {
			rig.RequireSameRows(t, source.Must(sql), restored.Must(sql), sql)
		}
	}
	dump := func(t *testing.T, flags ...string) string {
		file := filepath.Join(t.TempDir(), "dump")
		require.Empty(t, rig.Run(t, testenv.Tool(t, "pg_dump"), append(flags, "-f", file, source.URL)...))
		return file
	}
	play := func(t *testing.T, file, url string) {
		rig.Run(t, testenv.Tool(t, "psql"), "-Xq", "-v", "ON_ERROR_STOP=1", "-f", file, url)
	}

	fresh := rig.NewSite(t, rig.Embedded).Start(t)
	for name, restore := range map[string]func(t *testing.T, url string){
		"plain":   func(t *testing.T, url string) { play(t, dump(t), url) },
		"inserts": func(t *testing.T, url string) { play(t, dump(t, "--rows-per-insert=1"), url) },
		"parallel, over itself": func(t *testing.T, url string) {
			file := dump(t, "-Fd", "-j2")
			for range 2 {
				require.Empty(t, rig.Run(t, testenv.Tool(t, "pg_restore"), "--clean", "--if-exists", "-j2", "-d", url, file))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			restored := fresh.Fresh(t)
			restore(t, restored.URL)
			restored.Must("CALL hybrid.evict()")
			requireSame(t, restored, contents...)
			requireSame(t, restored, "TABLE hybrid.balances", "SELECT table_name, resident_rows_limit, commit_mode FROM hybrid.tables")
			restored.Fails(checkViolation, `INSERT INTO "Odd ""ledger" (owner, "n\'") VALUES (1, -4)`)
			restored.Fails("23503", "DELETE FROM owners")
		})
	}

	t.Run("leaving for plain Postgres", func(t *testing.T) {
		source.Must("CREATE MATERIALIZED VIEW frozen USING hybrid AS SELECT 1; CREATE UNLOGGED TABLE scratch (id int) USING hybrid")
		for _, sql := range source.Must(`SELECT format('ALTER TABLE %s SET ACCESS METHOD heap', c.oid::regclass)
			FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE amname = 'hybrid' AND relkind <> 't'`) {
			source.Must(sql)
		}
		file := dump(t)
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		require.NotContains(t, string(text), "hybrid")
		restored := rig.Connect(t, testenv.Database(t))
		play(t, file, restored.URL)
		requireSame(t, restored, contents...)
	})
}
