package lake_test

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func query(t *testing.T, pool *pgxpool.Pool, sql string) []string {
	t.Helper()
	rows, err := pool.Query(t.Context(), sql)
	require.NoError(t, err)
	texts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	return texts
}

func TestProxiesRaceToMakeAClosedCatalog(t *testing.T) {
	pool := laketest.Pool(t, testenv.Database(t))
	query(t, pool, "ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC, pg_monitor")
	config := lake.Config{Postgres: pool, Warehouse: t.TempDir()}
	var group errgroup.Group
	for range 8 {
		group.Go(func() error {
			_, err := lake.Open(t.Context(), config)
			return err
		})
	}
	require.NoError(t, group.Wait())
	require.Equal(t, []string{"false"}, query(t, pool, "SELECT has_schema_privilege('pg_monitor', 'hybrid_catalog', 'USAGE')::text"))
}

func TestBadWarehouses(t *testing.T) {
	pool, server, file := laketest.Pool(t, testenv.Database(t)), testenv.S3(t), filepath.Join(t.TempDir(), "file")
	server.Setenv(t)
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	for config, want := range map[*lake.Config]string{
		{Warehouse: file + "/below"}:     "not a directory; give --warehouse a folder",
		{Warehouse: file + "#1"}:         "none of ?#%*",
		{Warehouse: file + "\nline"}:     "no control character",
		{Warehouse: ""}:                  "give a folder or s3://",
		{Warehouse: "s3://b/p?secret=x"}: "takes endpoint, region, profile and kms-key",
		{Warehouse: "s3://b/p?kms-key="}: "each with one value",
		{Warehouse: "gs://bucket"}:       "give a folder or s3://",
		{Warehouse: "s3://bucket//x"}:    "write it as s3://BUCKET/PREFIX",
		{Warehouse: "s3://" + server.Bucket, S3Endpoint: strings.TrimPrefix(server.Endpoint, "http://")}: "write it as http://HOST:PORT",
		{Warehouse: "s3://no-such-bucket", S3Endpoint: server.Endpoint}:                                  "check that the bucket exists",
	} {
		config.Postgres = pool
		_, err := lake.Open(t.Context(), *config)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "\n")
	}
}

func TestNamespacesDoNotCollide(t *testing.T) {
	require.Equal(t, "shop__public", lake.Namespace("shop", "public"))
	odd := catalog.LakeName("A")
	names := rapid.OneOf(rapid.StringMatching(`[aA_.]{1,4}`), rapid.SampledFrom([]string{odd, odd[3:], strings.ToUpper(odd[3:])}))
	rapid.Check(t, func(t *rapid.T) {
		owners := map[string][2]string{}
		parts := rapid.SliceOfNDistinct(names, 20, 40, rapid.ID).Draw(t, "names")
		for _, database := range parts {
			for _, schema := range parts {
				namespace := lake.Namespace(database, schema)
				require.Zero(t, owners[namespace])
				owners[namespace] = [2]string{database, schema}
			}
		}
	})
}

func entries(list ...lake.Entry) func(context.Context) ([]lake.Entry, error) {
	return func(context.Context) ([]lake.Entry, error) { return list, nil }
}

const listTables = `SELECT concat_ws(' ', table_namespace, table_name, metadata_location) FROM hybrid_catalog.iceberg_tables ORDER BY 1`

func TestPublish(t *testing.T) {
	pool := laketest.Pool(t, testenv.Database(t))
	l := laketest.Open(t, lake.Config{Postgres: pool})
	require.NoError(t, l.Publish(t.Context(), "other", entries(lake.Entry{Schema: "s", Name: "t", Location: "o"})))
	require.NoError(t, l.Publish(t.Context(), "db", entries(
		lake.Entry{Schema: "s", Name: "t", Location: "1"}, lake.Entry{Schema: "gone", Name: "t", Location: "2"})))
	latest := entries(lake.Entry{Schema: "s", Name: "t", Location: "3"}, lake.Entry{Schema: "s", Name: "unwritten"})
	require.NoError(t, l.Publish(t.Context(), "db", latest))
	require.Equal(t, []string{"db__s t 3", "other__s t o"}, query(t, pool, listTables))
	require.Equal(t, []string{"db__s", "hybrid_private", "other__s"},
		query(t, pool, "SELECT namespace FROM hybrid_catalog.iceberg_namespace_properties ORDER BY 1"))

	const stamps = `SELECT concat(xmin, '/', xmax) FROM hybrid_catalog.iceberg_tables
		UNION ALL SELECT concat(xmin, '/', xmax) FROM hybrid_catalog.iceberg_namespace_properties`
	before := query(t, pool, stamps)
	require.NoError(t, l.Publish(t.Context(), "db", latest))
	unread := errors.New("the ledger is out of reach")
	require.ErrorIs(t, l.Publish(t.Context(), "db", func(context.Context) ([]lake.Entry, error) { return nil, unread }), unread)
	require.Equal(t, before, query(t, pool, stamps))

	require.NoError(t, l.Publish(t.Context(), "db", entries()))
	require.Equal(t, []string{"other__s t o"}, query(t, pool, listTables))
}

func TestTheLastToReadIsTheLastToPublish(t *testing.T) {
	url := testenv.Database(t)
	pool := laketest.Pool(t, url)
	query(t, pool, "CREATE SEQUENCE ledger")
	var group errgroup.Group
	for range 4 {
		own := laketest.Pool(t, url)
		l := laketest.Open(t, lake.Config{Postgres: own})
		for range 10 { // More than the pool has connections, while each needs a second one to read.
			group.Go(func() error {
				return l.Publish(t.Context(), "db", func(ctx context.Context) ([]lake.Entry, error) {
					const readsInStep = `SELECT CASE WHEN nextval('ledger') - 1 = (SELECT count(*) FROM hybrid_catalog.iceberg_tables)
						THEN currval('ledger') END`
					var tables int
					err := own.QueryRow(ctx, readsInStep).Scan(&tables)
					list := make([]lake.Entry, tables)
					for i := range list {
						list[i] = lake.Entry{Schema: "s", Name: strings.Repeat("t", i+1), Location: "l"}
					}
					return list, err
				})
			})
		}
	}
	require.NoError(t, group.Wait())
	require.Len(t, query(t, pool, listTables), 40)
}

func TestSweepTakesOnlyWhatHasLostItsOwner(t *testing.T) {
	server := testenv.S3(t)
	server.Setenv(t)
	s3, err := store.NewS3(t.Context(), store.Access{Endpoint: server.Endpoint}, store.Blocks{})
	require.NoError(t, err)
	for root, files := range map[string]store.Store{store.FileURL(t.TempDir()): store.Local{}, "s3://" + server.Bucket + "/" + rand.Text(): s3} {
		pool := laketest.Pool(t, testenv.Database(t))
		l := laketest.Open(t, lake.Config{Postgres: pool, Warehouse: root, S3Endpoint: server.Endpoint})
		require.NoError(t, l.Sweep(t.Context()))
		query(t, pool, `INSERT INTO hybrid_catalog.iceberg_tables VALUES
			('hybrid', 'hybrid_private', 't20200101_000000_dead_1', 'l'), ('hybrid', 'db__s', 't2020', 'l')`)
		require.NoError(t, files.Put(t.Context(), root+"/hybrid-scratch/t20200101_000000_dead/data/x", []byte("x")))

		live := l.Workspace("tests")
		draft, err := l.Overlay(t.Context(), laketest.Delta(laketest.Accounts(), "", laketest.Change(1, 1, "x")), live.Folder())
		require.NoError(t, err)
		name, err := live.Share(t.Context(), draft)
		require.NoError(t, err)
		left := func() []string {
			folders, err := files.List(t.Context(), root+"/hybrid-scratch")
			require.NoError(t, err)
			return append(query(t, pool, "SELECT table_name FROM hybrid_catalog.iceberg_tables ORDER BY length(table_name)"), folders...)
		}
		require.NoError(t, l.Sweep(t.Context()))
		require.Equal(t, []string{"t2020", name, filepath.Base(live.Folder())}, left())

		peer := laketest.Open(t, lake.Config{Postgres: pool, Warehouse: root, S3Endpoint: server.Endpoint})
		require.NoError(t, l.Beat(t.Context()))
		require.NoError(t, peer.Sweep(t.Context()))
		require.Len(t, left(), 3)
		live.Close(t.Context())
		require.Equal(t, []string{"t2020"}, left())

		orphan := l.Workspace("tests")
		draft, err = l.Overlay(t.Context(), laketest.Delta(laketest.Accounts(), "", laketest.Change(1, 1, "x")), orphan.Folder())
		require.NoError(t, err)
		_, err = orphan.Share(t.Context(), draft)
		require.NoError(t, err)
		query(t, pool, "UPDATE hybrid_catalog.owners SET seen_at = seen_at - interval '61 seconds'")
		require.NoError(t, peer.Sweep(t.Context()))
		require.Equal(t, []string{"t2020"}, left())
	}
}

func TestTrinoSeesPublishedTables(t *testing.T) {
	l, database := laketest.Open(t, lake.Config{}), "Shop "+rand.Text()
	client, err := trino.Open(t.Context(), l, testenv.Trino(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()
	location := laketest.Write(t, l, laketest.Delta(laketest.Accounts(), "", laketest.Range(1, 0, 3)...))
	require.NoError(t, l.Publish(t.Context(), database, entries(lake.Entry{Schema: "public", Name: "accounts", Location: location})))
	defer func() { require.NoError(t, l.Publish(t.Context(), database, entries())) }()
	var count any
	require.NoError(t, client.Query(t.Context(), "SELECT count(note) FROM hybrid."+lake.Namespace(database, "public")+".accounts", func(values []any) error {
		count = values[0]
		return nil
	}))
	require.EqualValues(t, 3, count)
}
