package connpool_test

import (
	"context"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/connpool"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func newDatabase(t *testing.T, pool *connpool.Pool, label string) (_ *connpool.Database, name string) {
	config, err := pgx.ParseConfig(testenv.Database(t))
	require.NoError(t, err)
	config.RuntimeParams["application_name"] = label
	database := pool.Database(config, nil)
	t.Cleanup(database.Close)
	return database, config.Database
}

func newPool(t *testing.T, size int) *connpool.Pool {
	pool := connpool.New(size)
	t.Cleanup(pool.Close)
	return pool
}

func TestDatabasesShareOneConnection(t *testing.T) {
	pool, limit := newPool(t, 1), connpool.NewLimit(1)
	_, label := newDatabase(t, pool, "")
	var users sync.WaitGroup
	for range 3 {
		database, name := newDatabase(t, pool, label)
		for _, way := range []*connpool.Database{database, database.Within(limit), database.Within(limit)} {
			users.Go(func() {
				for range 5 {
					var (
						reached  string
						backends int
					)
					const query = "SELECT current_database()::text, count(*) FROM pg_stat_activity WHERE application_name = $1"
					assert.NoError(t, way.QueryRow(t.Context(), query, label).Scan(&reached, &backends))
					assert.Equal(t, name, reached)
					assert.Equal(t, 1, backends)
				}
			})
		}
	}
	users.Wait()
}

func TestNoFailureKeepsAConnection(t *testing.T) {
	database, _ := newDatabase(t, newPool(t, 1), "")
	database = database.Within(connpool.NewLimit(1))
	for _, query := range []string{"SELEC", "SELECT 1 / n FROM generate_series(0, 1) n", "SELECT pg_terminate_backend(pg_backend_pid())::int"} {
		rows, _ := database.Query(t.Context(), query)
		_, err := pgx.CollectRows(rows, pgx.RowTo[int])
		require.Error(t, err, query)
	}
	require.NoError(t, database.Hold(t.Context(), func(held context.Context, _ *pgx.Conn) error {
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := database.Exec(cancelled, "SELECT")
		require.ErrorIs(t, err, context.Canceled)
		_, err = database.Exec(held, "BEGIN; SET LOCAL application_name = 'left open'")
		return err
	}))
	var name string
	require.NoError(t, database.QueryRow(t.Context(), "SHOW application_name").Scan(&name))
	require.Empty(t, name)
}
