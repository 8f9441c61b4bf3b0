package experiment

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// ledgerColumns are the id, the profile and the amount. The others are filler, by turns a number and 12 letters.
const ledgerColumns = 3

var errOverdraft = errors.New("the balance would go below zero")

// A teller is the clients' way to a ledger, for one run.
type teller struct {
	// change adds an operation, or returns errOverdraft.
	change  func(ctx context.Context, client, profile, amount int) error
	balance func(ctx context.Context, client, profile int) (float64, error)
	// run takes a sample in the way that the system needs.
	run func(load.Plan, load.Operation) load.Sample
}

// A ledger is one system that keeps balances, with a history.
type ledger struct {
	name                     string
	open                     func(clients int) teller
	postgresBytes, lakeBytes int64
}

// profiles is the same for every history, as in the sizing case, where it is the profiles' histories that grow.
func (l *lab) profiles() int { return max(slices.Max(l.Histories)/result.OperationsPerProfile, 1) }

// history returns a database with a table of operations. In a hybrid one they are all cold.
func (t *trial) history(r route, columns, operations int) database {
	d, fillers := t.newDatabase(r), make([]values, columns-ledgerColumns)
	for i := range fillers {
		fillers[i] = values{"N": i, "IsText": i%2 == 1}
	}
	with := values{"Using": d.using(), "Fillers": fillers, "Operations": operations, "Profiles": t.profiles()}
	t.exec(d, script("operations", with))
	if r == direct {
		t.exec(d, script("plain_ledger", with))
	} else {
		t.exec(d, "SELECT hybrid.add_balance('operations', name => 'funds', amount => 'amount', dimensions => '{profile}')")
	}
	if r == proxied && operations > 0 {
		t.exec(d, "CALL hybrid.load('operations', source => 'history', rejects => 'rejects')", "CALL hybrid.evict()", "CALL hybrid.compact()")
		if rejected := value[int](t, d, "SELECT count(*) FROM rejects"); rejected > 0 {
			t.fail(fmt.Errorf("%d operations of the history were rejected", rejected))
		}
	}
	t.rest(d)
	return d
}

func (l *lab) newOperation(columns, profile, amount int) []string {
	row := []string{strconv.FormatInt(l.lastID.Add(1), 10), strconv.Itoa(profile), fmt.Sprintf("%d.00", amount)}
	for i := range columns - ledgerColumns {
		if i%2 == 1 {
			row = append(row, fmt.Sprintf("%012x", rand.Int64N(1<<48)))
		} else {
			row = append(row, strconv.Itoa(rand.IntN(1<<20)))
		}
	}
	return row
}

// sqlLedger is a hybrid table with a balance or, on Postgres alone, a plain one with totals that the client keeps.
func (t *trial) sqlLedger(name string, d database, columns int) ledger {
	parameters := make([]string, columns)
	for i := range parameters {
		parameters[i] = fmt.Sprint("$", i+1)
	}
	change := "INSERT INTO operations VALUES (" + strings.Join(parameters, ", ") + ")"
	read := "SELECT coalesce(sum(amount), 0) FROM operations WHERE profile = $1"
	if d.route == direct {
		change = "WITH kept AS (UPDATE totals SET total = total + $3 WHERE profile = $2) " + change
		read = "SELECT total FROM totals WHERE profile = $1"
	}
	bytes := value[int64](t, d.by(direct), "SELECT pg_database_size(current_database())")
	return ledger{name: name, postgresBytes: bytes, open: func(clients int) teller {
		conns := t.connect(clients, d)
		return teller{
			change: func(ctx context.Context, client, profile, amount int) error {
				const checkViolation = "23514"
				_, err := conns[client].Exec(ctx, change, anys(t.newOperation(columns, profile, amount))...)
				if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == checkViolation {
					return errOverdraft
				}
				return err
			},
			balance: func(ctx context.Context, client, profile int) (balance float64, err error) {
				err = conns[client].QueryRow(ctx, read, profile).Scan(&balance)
				return balance, err
			},
			run: func(plan load.Plan, operation load.Operation) load.Sample {
				return t.write([]database{d}, plan, func() load.Sample { return load.Run(t.ctx, plan, operation) })
			},
		}
	}}
}

// lakeLedger is Iceberg alone, starting from a hybrid table's files. An operation is a commit, and DuckDB sums a balance.
func (t *trial) lakeLedger(hybrid database, columns int) ledger {
	table, duck := t.bareCopy(hybrid, "operations"), t.openDuckDB()
	// Only a lock in the application keeps two withdrawals from both passing.
	var locks [256]sync.Mutex
	desk := teller{run: func(plan load.Plan, operation load.Operation) load.Sample { return load.Run(t.ctx, plan, operation) }}
	desk.balance = func(ctx context.Context, _, profile int) (balance float64, err error) {
		files, _, err := parquetFiles(ctx, table.lake, table.current())
		if files != "" {
			err = duck.QueryRowContext(ctx, fmt.Sprintf("SELECT coalesce(sum(amount), 0)::double FROM %s WHERE profile = %d", files, profile)).Scan(&balance)
		}
		return balance, err
	}
	desk.change = func(ctx context.Context, client, profile, amount int) error {
		if amount < 0 {
			locks[profile%len(locks)].Lock()
			defer locks[profile%len(locks)].Unlock()
			if balance, err := desk.balance(ctx, client, profile); err != nil {
				return err
			} else if balance < float64(-amount) {
				return errOverdraft
			}
		}
		return table.commit(ctx, t.newOperation(columns, profile, amount))
	}
	l := ledger{name: "the lake alone", open: func(int) teller { return desk }}
	if t.ok(nil) {
		_, bytes, err := parquetFiles(t.ctx, table.lake, table.current())
		t.ok(err)
		l.lakeBytes = bytes
	}
	return l
}
