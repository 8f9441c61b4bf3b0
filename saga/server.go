package saga

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	serverInterval = time.Second
	// An idle database is inspected at most this often, however often others visit it.
	shortestInspectionInterval = 2 * time.Second
	// It is inspected this often with no sign of a visit, since Postgres may be set to keep no statistics, or be late with them.
	longestInspectionInterval = time.Minute
)

// An inspection records what the server's statistics said when a database was last asked to look for work.
type inspection struct {
	activity string
	at       time.Time
}

// watchServer keeps the one connection that the proxy always has. On it the proxy learns which databases need a look,
// and by its backend the other proxies know at once when this one has died.
func (c *Coordinator) watchServer() {
	home := c.connections.pool.Database(poolConfig(c.config.Postgres, c.config.Postgres.ConnConfig.Database).ConnConfig, nil)
	defer home.Close()
	for ok := true; ok; ok = sleep(c.ctx, serverInterval/4) {
		err := home.AcquireFunc(c.ctx, c.followActivity)
		c.config.Log.Debug().Err(err).Msg("stopped watching the server") // Housekeeping reports a Postgres that is out of reach.
	}
}

func (c *Coordinator) followActivity(conn *pgx.Conn) (err error) {
	var pid uint32
	if err := conn.QueryRow(c.ctx, "SELECT pg_backend_pid()").Scan(&pid); err != nil {
		return err
	}
	c.watcherPID.Store(pid)
	defer c.watcherPID.Store(0)
	var inspections map[*database]inspection
	for ok := true; ok && err == nil; ok = sleep(c.ctx, serverInterval) {
		inspections, err = c.nudgeDatabases(c.ctx, conn, inspections)
	}
	return err
}

func (c *Coordinator) nudgeDatabases(ctx context.Context, conn *pgx.Conn, earlier map[*database]inspection) (map[*database]inspection, error) {
	type report struct {
		activity      string
		outsideCommit bool
	}
	var (
		name string
		row  report
	)
	reports := map[string]report{}
	rows, _ := conn.Query(ctx, serverActivityQuery)
	_, err := pgx.ForEachRow(rows, []any{&name, &row.activity, &row.outsideCommit}, func() error {
		reports[name] = row
		return nil
	})
	if err != nil {
		return nil, err
	}
	inspections := map[*database]inspection{}
	for _, d := range c.running() {
		last, now := earlier[d], reports[d.name]
		if age := time.Since(last.at); age > longestInspectionInterval || age > shortestInspectionInterval && now.activity != last.activity {
			last = inspection{now.activity, time.Now()}
			d.inspectionWanted.send()
		}
		inspections[d] = last
		if now.outsideCommit {
			d.intruded.send()
		}
	}
	return inspections, nil
}
