package saga

import (
	"cmp"
	"context"
	"fmt"
	"maps"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/internal/connpool"
)

const defaultConnections, leastConnections = 16, 7

// connections divides Config.MaxConnections so that no kind of work can take the last one that another needs:
//
//   - One watches the whole server.
//   - One is left for replies and logins. They wait for no lock, and a client may hold locks until it has its reply.
//   - Some are control connections, for which the databases take turns.
//   - Some are for compactions, which hold one for long, and meanwhile wait for a flush that needs another.
//   - The rest do all other work. One database cannot have them all, in case its statements wait for a client's lock.
type connections struct {
	pool              *connpool.Pool
	control           *turns
	work, compactions *connpool.Limit
	workPerDatabase   int
}

func newConnections(most int) (*connections, error) {
	most = cmp.Or(most, defaultConnections)
	if most < leastConnections {
		return nil, fmt.Errorf("MaxConnections is %d, and must be at least %d", most, leastConnections)
	}
	work, compactions := max(3, most/3), max(1, most/12)
	return &connections{
		pool:            connpool.New(most),
		control:         &turns{limit: most - work - compactions - 2},
		work:            connpool.NewLimit(work),
		compactions:     connpool.NewLimit(compactions),
		workPerDatabase: work - 1,
	}, nil
}

// visit calls use with a connection to a database in which the proxy may have no work, and closes it afterwards.
func (c *Coordinator) visit(ctx context.Context, name string, use func(*pgx.Conn) error) error {
	database := c.connections.pool.Database(poolConfig(c.config.Postgres, name).ConnConfig, nil)
	defer database.Close()
	return database.Within(c.connections.work).AcquireFunc(ctx, use)
}

// poolConfig gives the proxy's own connections the same behaviour on any server. With session_replication_role and
// hybrid.internal they fire no trigger, and pass every guard.
func poolConfig(base *pgxpool.Config, name string) *pgxpool.Config {
	config := base.Copy()
	config.ConnConfig.Database = name
	connpool.DisableTimeouts(&config.ConnConfig.Config)
	maps.Copy(config.ConnConfig.RuntimeParams, map[string]string{
		"application_name": "hybridproxy", "client_encoding": "UTF8", "search_path": "pg_catalog, pg_temp",
		"default_transaction_isolation": "read committed", "default_transaction_read_only": "off",
		"default_table_access_method": "heap", "synchronous_commit": "on", "jit": "off", "role": "none",
		"session_replication_role": "replica", "hybrid.internal": "on", "hybrid.as_of": "", "hybrid.branch": "",
	})
	return config
}
