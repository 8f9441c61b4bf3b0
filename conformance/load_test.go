package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const loadSchema = `
	CREATE TABLE regions (id int PRIMARY KEY) USING hybrid;
	CREATE TABLE profiles (
		id bigint GENERATED ALWAYS AS IDENTITY (START 100000000) PRIMARY KEY, email text NOT NULL, age int CHECK (age >= 0),
		region int REFERENCES regions, sponsor bigint REFERENCES profiles, account int, amount numeric(10, 2),
		code varchar(3) DEFAULT 'new', twice int GENERATED ALWAYS AS (age * 2) STORED) USING hybrid;
	CREATE UNIQUE INDEX one_email ON profiles (lower(email));
	SELECT hybrid.add_balance('profiles', 'funds', 'amount', '{account}');
	INSERT INTO regions SELECT generate_series(0, 9);
	INSERT INTO profiles (email) VALUES ('cold')`

// Each hundredth row has one of these faults, in turn.
const loadSource = `
	CREATE TABLE stage AS SELECT
		CASE WHEN fault = 0 THEN n - 1 WHEN n %% 7 > 0 OR n %% 100 > 97 THEN n END AS id,
		CASE fault WHEN 1 THEN NULL WHEN 2 THEN 'COLD' WHEN 3 THEN 'WARM' WHEN 4 THEN 'User' || n - 1 ELSE 'user' || n END AS email,
		CASE fault WHEN 5 THEN '-1' WHEN 6 THEN 'old' ELSE (n %% 90)::text END AS age,
		CASE fault WHEN 7 THEN 10 ELSE n %% 10 END AS region,
		CASE WHEN fault = 8 THEN -1 WHEN n %% 100 = 50 THEN n + 49 END AS sponsor,
		n / 100 AS account, CASE fault WHEN 9 THEN -1000 ELSE 1.005 END AS amount
	FROM generate_series(1, %d) n, LATERAL (SELECT CASE WHEN n %% 100 = 0 THEN n / 100 %% 10 END) f (fault) ORDER BY n`

func TestLoadKeepsExactlyTheGoodRows(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		rows := rig.Size(10_000, 1_000_000)
		proxy := rig.NewSite(t, engine).Start(t)
		c := proxy.Fresh(t)
		c.Must(loadSchema)
		c.Must(loadSource, rows)
		c.Must("CALL hybrid.evict()")
		c.Must("INSERT INTO profiles (email) VALUES ('warm')")
		c.Must("CALL hybrid.load('profiles', source => 'stage', rejects => 'rejected')")
		require.Contains(t, c.Notices, fmt.Sprintf("stored %d rows in profiles, and rejected %d to rejected", rows-rows/100, rows/100))

		each := rows / 1000
		require.Equal(t, strings.Split(fmt.Sprintf("22P02|-|%[1]d 23502|-|%[1]d 23503|profiles_region_fkey|%[1]d 23503|profiles_sponsor_fkey|%[1]d "+
			"23505|one_email|%[2]d 23505|profiles_pkey|%[1]d 23514|funds|%[1]d 23514|profiles_age_check|%[1]d", each, 3*each), " "),
			c.Must(`SELECT sqlstate, coalesce(constraint_name, '-') COLLATE "C", count(message) FROM rejected GROUP BY 1, 2 ORDER BY 1, 2`))
		const digest = "SELECT count(*), sum(hashtext(concat_ws('|', %s, email, age, region, sponsor, account, %s))) FROM %s"
		require.Equal(t, c.Value(digest, "id", "1.01, 'new', age::int * 2", "(SELECT *, row_number() OVER () AS n FROM stage) s WHERE n % 100 > 0"),
			c.Value(digest, "CASE WHEN id < 100000000 THEN id END", "amount, code, twice", "profiles WHERE email LIKE 'user%'"))
		require.Equal(t, 1, c.Resident("profiles"))
		c.Fails("23505", "INSERT INTO profiles (email) VALUES ('USER1')")
		c.Fails("23514", "INSERT INTO profiles (email, account, amount) VALUES ('poor', 1, -100)")
		c.Fails("23503", "DELETE FROM regions WHERE id = 3")
		proxy.Site.Verify(t, true)
	})
}

// The oracle is Postgres, which takes the same rows one at a time.
func TestLoadAgreesWithSingleInserts(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, a int UNIQUE NULLS NOT DISTINCT DEFERRABLE INITIALLY DEFERRED, message text CHECK (message <> 'bad')) USING hybrid;
		INSERT INTO t VALUES (1, 1, 'old'), (2, NULL, 'old');
		CREATE TABLE stage (id int, a int, message text);
		INSERT INTO stage VALUES (1, 5, 'x'), (3, 3, 'bad'), (3, 3, 'y'), (4, 3, 'x'), (4, 4, 'z'), (5, NULL, 'x'), (NULL, 9, 'x'), (4, 8, 'x')`
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	oracle := rig.Connect(t, rig.Oracle(t))
	oracle.Must(schema)
	var refused []string
	for _, row := range oracle.Must("SELECT stage::text FROM stage") {
		if o := oracle.Run(fmt.Sprintf("INSERT INTO t SELECT ('%s'::stage).*", row)); o.Err != nil {
			refused = append(refused, row+"|"+o.Code())
		}
	}
	for name, before := range map[string]string{
		"straight to the lake":  "CALL hybrid.evict()",
		"kept resident":         "ALTER TABLE t SET (hybrid.resident_rows = -1)",
		"after a write":         "BEGIN; UPDATE t SET a = a",
		"under an old snapshot": "BEGIN ISOLATION LEVEL REPEATABLE READ",
	} {
		c := proxy.Fresh(t)
		c.Must(schema)
		c.Must(before)
		c.Must("CALL hybrid.load('t', 'stage', 'rejected')")
		c.Must("COMMIT")
		rig.RequireSameRows(t, oracle.Must("TABLE t"), c.Must("TABLE t"), name)
		require.Equal(t, refused, c.Must("SELECT (id, a, source_message), sqlstate FROM rejected"), name)
	}
}

// Postgres must accept all the rows that a load kept, and then none of those that it rejected.
func TestRandomLoads(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	c, oracle := proxy.Fresh(t), rig.Connect(t, rig.Oracle(t))
	check(t, func(t *rapid.T) {
		schema := `DROP TABLE IF EXISTS t, parent, stage, rejected; CREATE TABLE parent (id int PRIMARY KEY) USING hybrid;
			INSERT INTO parent SELECT generate_series(0, 5); CREATE TABLE t (a int, b numeric, s text, up int) USING hybrid`
		for _, clause := range []string{
			"ALTER TABLE t ADD PRIMARY KEY (a)", "ALTER TABLE t ADD UNIQUE (b)", "ALTER TABLE t ADD UNIQUE NULLS NOT DISTINCT (b, s)",
			"CREATE UNIQUE INDEX ON t (lower(s)) WHERE a > 3", "ALTER TABLE t ADD CHECK (a <> b)", "ALTER TABLE t ADD FOREIGN KEY (up) REFERENCES parent",
		} {
			if rapid.Bool().Draw(t, clause) {
				schema += "; " + clause
			}
		}
		value := func(options string) string { return rapid.SampledFrom(strings.Fields(options)).Draw(t, "value") }
		row := func() string {
			return fmt.Sprintf("(%s, %s, %s, %s)", value("1 2 3 4 5 6 7 8 9 NULL"), value("1 1.0 2 3 4 5 'NaN' NULL"), value("'x' 'X' 'y' '' NULL"), value("1 2 6 NULL"))
		}
		c.Must(schema)
		oracle.Must(schema)
		for i := range 4 {
			if c.Run("INSERT INTO t VALUES " + row()); i == 1 {
				c.Must("CALL hybrid.evict()")
			}
		}
		c.Must("CREATE TABLE stage (a int, b numeric, s text, up int)")
		for range 16 {
			c.Must("INSERT INTO stage VALUES " + row())
		}
		before := c.Must("SELECT t::text FROM t UNION ALL SELECT stage::text FROM stage")
		c.Must("CALL hybrid.load('t', 'stage', 'rejected')")
		kept, rejected := c.Must("SELECT t FROM t"), c.Must("SELECT (a, b, s, up) FROM rejected")
		rig.RequireSameRows(t, before, slices.Concat(kept, rejected), "kept and rejected")
		for _, row := range kept {
			oracle.Must("INSERT INTO t SELECT ('%s'::t).*", row)
		}
		for _, row := range rejected {
			require.Regexp(t, "^23", oracle.Run(fmt.Sprintf("INSERT INTO t SELECT ('%s'::t).*", row)).Code(), row)
		}
	})
	proxy.Site.Verify(t, true)
}

func TestNoRowOvertakesAnEarlierOneInDoubt(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	const long = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 66) n)"
	for name, c := range map[string]struct {
		rows, updateBy string
		want           []string
	}{
		"a long key":           {"(2, " + long + ", 0), (2, 'b', 0)", "NULL", []string{"1|old", "2|c4c"}},
		"a twin of a reject":   {"(2, 'a', -1), (2, 'b', 0), (3, 'b', 0)", "NULL", []string{"1|old", "2|b"}},
		"an update that takes": {"(1, 'a', 0), (2, 'a', 0)", "'t_pkey'", []string{"1|a"}},
		"an update that frees": {"(2, 'old', 0), (1, 'a', 0), (3, 'old', 0)", "'t_pkey'", []string{"1|a", "3|old"}},
	} {
		client := proxy.Fresh(t)
		client.Must(`CREATE TABLE t (id int PRIMARY KEY, s text UNIQUE, n int) USING hybrid; INSERT INTO t VALUES (1, 'old', 0);
			SELECT hybrid.add_balance('t', 'funds', 'n'); CREATE VIEW stage (id, s, n) AS VALUES %s`, c.rows)
		client.Must("CALL hybrid.evict()")
		client.Must("CALL hybrid.load('t', 'stage', 'rejected', %s)", c.updateBy)
		assert.Equal(t, c.want, client.Must("SELECT id, left(s, 3) FROM t ORDER BY id"), name)
	}
	proxy.Site.Verify(t, true)
}

func TestLoadRejectsWhatAnIndexCannotHold(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	for _, method := range []string{"btree", "brin"} {
		c := proxy.Fresh(t)
		c.Must(`CREATE TABLE t (v int, s text UNIQUE) USING hybrid; CREATE INDEX ON t USING %s ((10 / v));
			CREATE VIEW stage (v, s) AS VALUES (0, 'a'), (1, repeat('b', 9000)), (2, (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)), (3, 'd')`, method)
		c.Must("CALL hybrid.load('t', 'stage', 'rejected')")
		require.Equal(t, []string{"0|22012", "2|54000"}, c.Must("SELECT v, sqlstate FROM rejected"), method)
		require.ElementsMatch(t, []string{"1", "3"}, c.Must("DELETE FROM t RETURNING v"), method)
	}
}

// A source with the target's types is kept only in the target's shape, and its rejects are put together again.
func TestLoadGivesBackRowsThatItOnlyCopied(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	c := proxy.Fresh(t)
	c.Must(`CREATE TABLE t (gone int, id int PRIMARY KEY, given text NOT NULL, "Number" int, ordinality int) USING hybrid; ALTER TABLE t DROP gone;
		CREATE TABLE stage (ordinality int, "Number" int, gone int, given text, id int); ALTER TABLE stage DROP gone;
		INSERT INTO stage VALUES (1, 2, 'a', 3), (4, NULL, 'b', 3), (5, 6, NULL, 7), (NULL, NULL, NULL, NULL), (NULL, 8, 'c', 9)`)
	c.Must("CALL hybrid.load('t', 'stage', 'rejected')")
	require.Equal(t, []string{"(3,a,2,1)", "(9,c,8,)"}, c.Must("SELECT t FROM t ORDER BY id"))
	require.Equal(t, []string{"(4,,b,3)|23505", "(5,6,,7)|23502", "(,,,)|23502"}, c.Must(`SELECT (ordinality, "Number", given, id), sqlstate FROM rejected`))
	proxy.Site.Verify(t, true)
}

func TestLoadUpdatesByAKey(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	c := proxy.Fresh(t)
	c.Must(`CREATE TABLE t (id serial PRIMARY KEY, email text CONSTRAINT by_email UNIQUE, v int CHECK (v > 0), note text) USING hybrid;
		INSERT INTO t (email, v, note) VALUES ('a', 1, 'kept'), ('b', 1, 'kept');
		CREATE VIEW stage (id, email, v) AS VALUES (NULL::int, 'a', 2), (NULL, 'b', 0), (7, 'c', 3), (NULL, 'a', 4), (1, 'd', 5)`)
	c.Must("CALL hybrid.evict()")
	c.Fails("42704", "CALL hybrid.load('t', 'stage', 'rejected', update_by => 'absent')")
	c.Must("CALL hybrid.load('t', 'stage', 'rejected', update_by => 'by_email')")
	require.Equal(t, []string{"(1,a,2,kept)", "(2,b,1,kept)", "(7,c,3,)"}, c.Must("SELECT t FROM t ORDER BY id"))
	require.Equal(t, []string{"b|23514", "a|23505", "d|23505"}, c.Must("SELECT email, sqlstate FROM rejected"))
	c.Fails("42P07", "CALL hybrid.load('t', 'stage', 'rejected')")
	c.Fails("42P01", "CALL hybrid.load('t', 'absent', 'r')")
	c.Fails("42703", "CALL hybrid.load('t', 'rejected', 'r')")
	proxy.Site.Verify(t, true)
}

func TestLoadIsAllOrNothingBesideOtherWriters(t *testing.T) {
	site := rig.NewSite(t, rig.Embedded)
	proxies, urls := fleet(t, site, 2)
	loader, other, old := rig.Connect(t, urls[0]), rig.Connect(t, urls[1]), rig.Connect(t, urls[1])
	other.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; CREATE VIEW stage AS SELECT generate_series(1, 1000) AS id")
	const load = "CALL hybrid.load('t', 'stage', 'rejected')"
	loader.Must("BEGIN")
	loader.Must(load)
	require.Equal(t, 1000, loader.Int("SELECT count(*) FROM t"))
	require.Zero(t, other.Int("SELECT count(*) FROM t"))
	proxies[0].Kill()
	other.Must("INSERT INTO t VALUES (1)")
	other.Must("CALL hybrid.flush()")
	rows, _ := rig.LakeRows(t, other, "t")
	require.Equal(t, []string{"1"}, rows)

	old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	loader = other.Again()
	loader.Must("BEGIN")
	loader.Must(load)
	wait := other.Background("INSERT INTO t VALUES (2)")
	loader.AwaitBlocked(other)
	loader.Must("COMMIT")
	require.Equal(t, "23505", wait().Code())
	require.Equal(t, 1, old.Int("SELECT count(*) FROM t"))
	old.Fails("40001", "INSERT INTO t VALUES (3)")
	require.Contains(t, site.Verify(t, true), "public.t: 1000 rows")
}

// A load moves the ledger with its own rows, and the rest of its transaction follows through the log.
func TestOutsideReadersSeeALoadWithTheRestOfItsTransaction(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, "--flush-interval", "1h")
	c, home := proxy.Fresh(t), rig.Connect(t, proxy.Site.Postgres)
	const public = "SELECT metadata_location FROM hybrid_catalog.iceberg_tables WHERE table_name = 't'"
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; CREATE TABLE other (id int) USING hybrid; CREATE TABLE stage AS SELECT 1 AS id")
	c.Must("CALL hybrid.flush()")
	before := home.Value(public)

	c.Must("BEGIN; CALL hybrid.load('t', 'stage', 'rejects'); INSERT INTO t VALUES (2); COMMIT")
	c.Must("CALL hybrid.flush('other')") // It brings every public row up to date.
	require.NotEqual(t, before, c.Location("t"))
	require.Equal(t, before, home.Value(public))

	c.Must("CALL hybrid.pause('t')")
	c.Fails("55000", "CALL hybrid.flush('t')")
	c.Must("CALL hybrid.resume('t')")
	c.Must("CALL hybrid.flush('t')")
	require.Len(t, testenv.ReadIceberg(t, home.Value(public)).Rows, 2)
}

func TestLoadFromAStagedIcebergTable(t *testing.T) {
	proxy := rig.NewSite(t, rig.Trino).Start(t)
	c := proxy.Fresh(t)
	staging := proxy.Site.Catalog + ".staging"
	for _, sql := range []string{
		"CREATE SCHEMA " + staging,
		"CREATE TABLE " + staging + ".people (id bigint COMMENT 'key', name varchar, born date, paid decimal(5, 2)) WITH (partitioning = ARRAY['born'])",
		"INSERT INTO " + staging + ".people VALUES (1, 'a \"é\"', DATE '2020-01-31', 1.5), (2, NULL, NULL, NULL), (3, 'gone', NULL, 0)",
		"DELETE FROM " + staging + ".people WHERE id = 3",
		"CREATE TABLE " + staging + ".nested AS SELECT ARRAY[1] AS id",
	} {
		_, err := testenv.TrinoDB(t).Exec(sql)
		require.NoError(t, err, sql)
	}
	c.Must("CREATE TABLE t (id int PRIMARY KEY, name text NOT NULL, born date, paid numeric) USING hybrid")
	c.Must("CALL hybrid.load('t', 'staging.people', 'rejected')")
	require.Equal(t, `1|a "é"|2020-01-31|1.50`, c.Value("TABLE t"))
	require.Equal(t, "2|23502", c.Value("SELECT id, sqlstate FROM rejected"))
	c.Fails("0A000", "CALL hybrid.load('t', 'staging.nested', 'r')")
	c.Fails("42P01", "CALL hybrid.load('t', '"+c.Database()+"__public.t', 'r')")
	c.Must("CREATE ROLE loader; GRANT CREATE ON SCHEMA public TO loader; ALTER TABLE t OWNER TO loader; SET ROLE loader")
	c.Fails("42P01", "CALL hybrid.load('t', 'staging.people', 'r')")
	c.Must("CREATE VIEW stage AS SELECT 5 AS id, 'own' AS name")
	c.Must("CALL hybrid.load('t', 'stage', 'r')")
	require.Equal(t, 6, c.Int("SELECT sum(id) FROM t"))
}
