package crash

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// mostViolations keeps one view of a ruined table from burying the others.
const mostViolations = 10

func (t *trial) check(witness string, presence func(*transaction) presence, v view) {
	found := judge(t.journal, presence, v)
	for _, violation := range found[:min(len(found), mostViolations)] {
		t.violate(violation.Kind, witness, "%s", violation.Detail)
	}
}

// checkReceipt follows the acknowledgement of a lake commit.
func (t *trial) checkReceipt(ctx context.Context, tx *transaction) {
	const witness = "the Iceberg reader at the acknowledgement"
	if v, err := t.outside.read(ctx, "receipts"); err != nil {
		t.violate(Failure, witness, "%v", err)
	} else if v[tx.receipt()] == 0 {
		t.violate(Lost, witness, "%s is not in the lake", tx)
	}
}

func (t *trial) checkLake(ctx context.Context, witness string, presence func(*transaction) presence) error {
	v, err := t.outside.read(ctx, "")
	if err != nil {
		return fmt.Errorf("%s: %w", witness, err)
	}
	t.check(witness, presence, v)
	return nil
}

// checkRecovery requires every reader to see the same transactions, and all that were acknowledged.
func (t *trial) checkRecovery(ctx context.Context) error {
	if err := t.awaitRecovery(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	outside, err := t.outside.read(ctx, "")
	if err != nil {
		return err
	}
	settled := settledBy(outside)
	t.check("the Iceberg reader", settled, outside)
	return t.withClient(ctx, func(c client) error {
		if err := t.checkConstraints(ctx, c, outside); err != nil {
			return err
		}
		// Locking the rows has Postgres answer, from the head and the stubs.
		for _, way := range []struct{ witness, route, clause string }{{"the engine", "lake", ""}, {"Postgres", "auto", "FOR SHARE"}} {
			if err := c.run(ctx, "SET hybrid.route = "+way.route); err != nil {
				return err
			}
			v, err := c.read(ctx, way.clause)
			if err != nil {
				return fmt.Errorf("%s: %w", way.witness, err)
			}
			t.check(way.witness, settled, v)
		}
		return nil
	})
}

// awaitRecovery returns when nothing is in doubt any more, and the public tables have it all. It asks only Postgres,
// so the proxies must get there unprompted.
func (t *trial) awaitRecovery(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errors.New("the public tables did not catch up with Postgres"))
	defer cancel()
	direct, err := pgx.Connect(ctx, t.site.Direct(t.database))
	if err != nil {
		return err
	}
	defer func() { _ = direct.Close(ctx) }()
	err = child.Poll(ctx, func() (gone bool, err error) {
		const query = "SELECT count(*) = 0 FROM pg_stat_activity WHERE datname = current_database() AND application_name = $1"
		err = direct.QueryRow(ctx, query, clientName).Scan(&gone)
		return gone, err
	})
	if err != nil {
		return err
	}
	err = child.Poll(ctx, func() (bool, error) {
		rows, _ := direct.Query(ctx, "SELECT table_name::text, CASE WHEN pending_changes = 0 THEN metadata_location ELSE 'behind' END FROM hybrid.tables")
		ledger, err := collectPairs(rows)
		if err != nil {
			return false, err
		}
		public, err := t.outside.locations(ctx)
		return maps.Equal(ledger, public), err
	})
	return cmp.Or(context.Cause(ctx), err)
}

// checkConstraints offends against each kind of constraint, and has every account pay out all that it holds.
func (t *trial) checkConstraints(ctx context.Context, c client, v view) error {
	const probe = -2
	var (
		payouts [][]any
		chosen  account
	)
	for f := range v {
		if a, ok := parseAccount(f); ok {
			if payouts = append(payouts, []any{probe, a.id, -a.balance}); a.id == int64(t.seed%accounts) {
				chosen = a
			}
		}
	}
	tries := append(offences(probe, chosen.id, chosen.balance), offence{statement: "INSERT INTO entries " + values(payouts)})
	if err := c.run(ctx, fmt.Sprintf("BEGIN; INSERT INTO transfers VALUES (%d); SAVEPOINT probe", probe)); err != nil {
		return err
	}
	for _, try := range tries {
		var code string
		err := c.run(ctx, try.statement)
		if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
			code = failure.Code
		}
		if err == nil && try.refusal != "" {
			t.violate(Admitted, "a client after recovery", "%s was not refused", try.statement)
		} else if code != try.refusal {
			t.violate(Failure, "a client after recovery", "%s: %v", try.statement, err)
		}
		if err := c.run(ctx, "ROLLBACK TO probe"); err != nil {
			return err
		}
	}
	return c.run(ctx, "ROLLBACK")
}
