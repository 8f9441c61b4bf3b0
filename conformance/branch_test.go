package conformance

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const branchSchema = `
	CREATE TABLE kinds (name text PRIMARY KEY);
	CREATE TABLE accounts (gone int, id serial PRIMARY KEY, email text CONSTRAINT one_email UNIQUE, kind text REFERENCES kinds) USING hybrid;
	CREATE SCHEMA "my books";
	CREATE TABLE "my books".entries (
		id int GENERATED ALWAYS AS IDENTITY, account int REFERENCES accounts ON DELETE CASCADE, amount int CHECK (amount <> 0),
		doubled int GENERATED ALWAYS AS (amount * 2) STORED) USING hybrid;
	CREATE VIEW totals AS SELECT account, sum(amount) FROM "my books".entries GROUP BY 1;
	ALTER TABLE accounts DROP gone;
	INSERT INTO kinds VALUES ('a'), ('b');
	INSERT INTO accounts (email, kind) SELECT 'u' || n, 'a' FROM generate_series(1, 5) n;
	INSERT INTO "my books".entries (account, amount) SELECT n, 10 FROM generate_series(1, 5) n`

func TestBranchAndMainLineEachActAsAPostgresOfTheirOwn(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		proxy := rig.NewSite(t, engine).Start(t)
		main := proxy.Fresh(t)
		main.Must(branchSchema)
		main.Must("CALL hybrid.compact()") // It leaves the background nothing to write.
		files := func() []string {
			found, err := filepath.Glob(filepath.Join(proxy.Site.Warehouse, "*/*/data/*"))
			require.NoError(t, err)
			return found
		}
		before := files()
		main.Must("CALL hybrid.create_branch('trial')")
		require.Equal(t, before, files())
		branch := rig.Connect(t, proxy.URL(main.Database(), "hybrid.branch=trial"))

		for side, statements := range map[*rig.Conn][]string{
			branch: {
				"INSERT INTO accounts (email, kind) VALUES ('new', 'b') RETURNING *", "INSERT INTO accounts (email) VALUES ('u1')",
				"INSERT INTO accounts (email, kind) VALUES ('x', 'absent')", `INSERT INTO "my books".entries (account, amount) VALUES (99, 1)`,
				`INSERT INTO "my books".entries (account, amount) VALUES (2, 0)`, `INSERT INTO "my books".entries (account, amount) VALUES (2, 5) RETURNING *`,
				"INSERT INTO accounts (email) VALUES ('u3') ON CONFLICT ON CONSTRAINT one_email DO UPDATE SET kind = 'b' RETURNING public.accounts.id",
				"WITH accounts AS (DELETE FROM accounts WHERE id = 1 RETURNING email) TABLE accounts", "SELECT id FROM accounts WHERE id = 4 FOR UPDATE OF accounts",
			},
			main: {"DELETE FROM kinds WHERE name = 'b'", "INSERT INTO accounts (email) VALUES ('new') RETURNING *", `TRUNCATE "my books".entries`},
		} {
			oracle := rig.Connect(t, rig.Oracle(t))
			oracle.Must(branchSchema)
			for _, sql := range append(statements, "CALL", "TABLE accounts ORDER BY id", "TABLE totals ORDER BY 1") {
				if sql == "CALL" {
					side.Must("CALL hybrid.evict()")
					continue
				}
				if side == branch { // The main line may have gone first, and plain tables are shared.
					main.Must("INSERT INTO kinds VALUES ('b') ON CONFLICT DO NOTHING")
				}
				want, got := oracle.Run(sql), side.Run(sql)
				require.Equal(t, want.Code(), got.Code(), "%s\n%s", sql, got)
				require.Equal(t, want.Rows(), got.Rows(), sql)
				if want.Err != nil {
					require.Equal(t, want.Err.ConstraintName, got.Err.ConstraintName, sql)
				}
			}
		}
		require.Nil(t, branch.CopyIn("COPY accounts (email) FROM STDIN", "copied\n").Err)
		require.Equal(t, 45, branch.Int(`SET LOCAL hybrid.route = 'lake'; SELECT sum(amount) FROM "my books".entries`))
		branch.Must(`TRUNCATE accounts CASCADE`)
		require.Equal(t, 6, main.Int("SELECT count(*) FROM accounts"))
		proxy.Site.Verify(t, true)
	})
}

func TestBranchFromThePastWithItsLimits(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	c := proxy.Fresh(t)
	c.Must(branchSchema)
	c.Must(`SELECT hybrid.add_balance('"my books".entries', 'funds', 'amount', '{account}'); CREATE ROLE reader; GRANT SELECT ON accounts TO reader`)
	then := flushed(c)
	c.Must("DELETE FROM accounts; CREATE TABLE later (id int) USING hybrid")
	c.Must("CALL hybrid.create_branch('then', as_of => '%s')", then)
	c.Fails("42710", "CALL hybrid.create_branch('then')")
	c.Fails("22023", "CALL hybrid.create_branch('old', as_of => '2001-01-01')")
	c.Fails("42501", "SET LOCAL ROLE reader; CALL hybrid.create_branch('mine')")
	require.NotContains(t, rig.Run(t, testenv.Tool(t, "pg_dump"), c.URL), "hybrid_branch")
	require.Equal(t, 1, c.Int("SELECT count(*) FROM pg_tables WHERE tablename = 'accounts'"))

	const onBranch = "SET LOCAL hybrid.branch = 'then'; "
	require.Equal(t, 5, c.Int(onBranch+"SET LOCAL ROLE reader; SELECT count(*) FROM accounts"))
	c.Must("REVOKE SELECT ON accounts FROM reader")
	c.Fails("42501", onBranch+"SET LOCAL ROLE reader; SELECT count(*) FROM accounts")
	c.Fails("23514", onBranch+`INSERT INTO "my books".entries (account, amount) VALUES (1, -11)`)
	for _, sql := range []string{
		"INSERT INTO kinds VALUES ('c')", "TRUNCATE kinds CASCADE", "TABLE later", "ALTER TABLE accounts ADD x int", "DO 'BEGIN END'",
		"SELECT setval('accounts_id_seq', 1)",
	} {
		c.Fails("0A000", onBranch+sql)
	}
	c.Must("ALTER TABLE accounts ADD x int")
	c.Fails("0A000", onBranch+"TABLE accounts")
	c.Must(`ALTER TABLE "my books".entries SET ACCESS METHOD heap`)
	c.Fails("0A000", onBranch+`TABLE "my books".entries`)
	c.Must("CALL hybrid.drop_branch('then')")
	c.Fails("42704", onBranch+"TABLE accounts")
	c.Fails("42704", "CALL hybrid.drop_branch('then')")
	c.Must(`DROP SCHEMA "my books", public CASCADE`)
}
