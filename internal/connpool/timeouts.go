package connpool

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// DisableTimeouts exempts a configuration's connections from the time-outs that are set for a server, database or role.
func DisableTimeouts(config *pgconn.Config) {
	for _, name := range []string{"statement_timeout", "lock_timeout", "idle_session_timeout", "idle_in_transaction_session_timeout"} {
		config.RuntimeParams[name] = "0"
	}
	next := config.AfterConnect
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		if err := disableTransactionTimeout(ctx, conn); err != nil || next == nil {
			return err
		}
		return next(ctx, conn)
	}
}

// disableTransactionTimeout comes after the login, which a server before version 17 would refuse if it named the setting.
func disableTransactionTimeout(ctx context.Context, conn *pgconn.PgConn) error {
	var major int
	if _, err := fmt.Sscanf(conn.ParameterStatus("server_version"), "%d", &major); err != nil || major < 17 {
		return err
	}
	return conn.Exec(ctx, "SET transaction_timeout = 0").Close()
}
