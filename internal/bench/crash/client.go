package crash

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// patience is how long anything may take before it is called hung.
const patience = 5 * time.Minute

// clientName tells the clients' backends from the proxies' own.
const clientName = "crash_gate_client"

// errAdmitted says that a write was not refused.
var errAdmitted = errors.New("it was not refused")

// A refusal is an error that the workload gives no reason for.
type refusal struct{ cause *pgconn.PgError }

func (r refusal) Error() string {
	return strings.Join([]string{r.cause.Error(), r.cause.Detail, r.cause.Where}, " ")
}

// A client is one connection through a proxy.
type client struct{ *pgconn.PgConn }

func connect(ctx context.Context, p *proxy, database string) (client, error) {
	conn, err := pgconn.Connect(ctx, p.URL(database)+"&application_name="+clientName)
	return client{conn}, err
}

func (c client) run(ctx context.Context, sql string) error { return c.Exec(ctx, sql).Close() }

// send runs a transaction and notes its outcome. It returns nil for a refusal that the workload can cause.
func (c client) send(ctx context.Context, t *transaction) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := c.attempt(ctx, t)
	if err == nil {
		if t.outcome = acknowledged; t.refusal != "" {
			return errAdmitted
		}
		return nil
	}
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || c.IsClosed() {
		return err
	}
	const deadlock, serializationFailure, evictionPostponed = "40P01", "40001", "55P03"
	overdraft := failure.Code == checkViolation && len(t.moves) > 0
	if t.outcome = aborted; !overdraft && !slices.Contains([]string{t.refusal, deadlock, serializationFailure, evictionPostponed}, failure.Code) {
		return refusal{failure}
	}
	return c.run(ctx, "ROLLBACK")
}

func (c client) attempt(ctx context.Context, t *transaction) error {
	mode := "log"
	if t.lake {
		mode = "lake"
	}
	if err := c.run(ctx, "SET hybrid.commit = "+mode); err != nil {
		return err
	}
	switch t.style {
	case oneString:
		t.outcome = inDoubt
		return c.run(ctx, strings.Join(t.statements, ";\n"))
	case pipeline:
		var batch pgconn.Batch
		for _, statement := range t.statements {
			batch.ExecParams(statement, nil, nil, nil, nil)
		}
		t.outcome = inDoubt
		return c.ExecBatch(ctx, &batch).Close()
	}
	begin := "BEGIN"
	if t.style == repeatableBlock {
		begin += " ISOLATION LEVEL REPEATABLE READ"
	}
	for _, statement := range append([]string{begin}, t.statements...) {
		if err := c.run(ctx, statement); err != nil {
			return err
		}
	}
	t.outcome = inDoubt
	return c.run(ctx, "COMMIT")
}
