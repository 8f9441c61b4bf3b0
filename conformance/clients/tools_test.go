package clients

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func (s *stage) psql(script string) {
	s.t.Helper()
	s.run("sh", "-c", `"$0" --no-psqlrc --set ON_ERROR_STOP=1 --file "$1" 2>&1`, testenv.Tool(s.t, "psql"), testdata(script))
}

// compareOnShop is compare, with the tables of shop.sql there from the start.
func compareOnShop(t *testing.T, play func(*stage)) string {
	t.Parallel()
	return compare(t, func(s *stage) {
		s.psql("shop.sql")
		play(s)
	})
}

func TestPsqlCopy(t *testing.T) {
	transcript := compareOnShop(t, func(s *stage) { s.psql("psql/copy.sql") })
	requireMentions(t, transcript, "COPY 200", `"café"`, `"表"`, "95 5c",
		"duplicate key", "CONTEXT:  COPY copied, line 2", "violates foreign key", "literal newline", "invalid byte sequence", "has no equivalent")
}

func TestPsqlDescribe(t *testing.T) {
	requireMentions(t, compareOnShop(t, func(s *stage) { s.psql("psql/describe.sql") }), "orders_placed_idx", "Referenced by")
}

func TestJDBCMetaData(t *testing.T) {
	requireMentions(t, compareOnShop(t, func(s *stage) { s.runJava("Browser") }), "orders_customer_id_fkey", "With tax", "edited")
}

func TestODBC(t *testing.T) {
	requireMentions(t, compareOnShop(t, func(s *stage) { s.run(s.python(), "-m", "with_odbc") }), "orders_placed_idx", "23505")
}

func TestPandas(t *testing.T) {
	requireMentions(t, compareOnShop(t, func(s *stage) { s.run(s.python(), "-m", "with_pandas") }), "Çelik", "Odd %name")
}

func TestDbt(t *testing.T) {
	transcript := compareOnShop(t, func(s *stage) {
		dbt := filepath.Join(testenv.Python(t, testdata("dbt/requirements.txt")), "dbt")
		require.NoError(t, os.CopyFS(s.dir, os.DirFS(testdata("dbt"))))
		s.env = append(s.env, "DO_NOT_TRACK=1")
		for range 2 {
			require.Contains(t, s.runUnrecorded(dbt, "build"), "PASS=9 WARN=0 ERROR=0")
			for _, model := range []string{"spending", "replaced_orders", "merged_orders", "order_history"} {
				s.show("SELECT * FROM marts." + model + " t ORDER BY t")
			}
			s.conn.Must(`UPDATE orders SET total = total + 1000, placed = placed + '1 year' WHERE id % 50 = 0;
				INSERT INTO orders SELECT max(id) + 1, 1, 5, max(placed) FROM orders`)
			s.evict("the change to the sources")
		}
	})
	requireMentions(t, transcript, "north", "1062.50")
}
