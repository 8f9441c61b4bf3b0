package wire

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A Handler gives sessions their interceptors.
type Handler interface {
	// Expect runs before Postgres has authenticated the client, whose startup parameters it gets.
	Expect(ctx context.Context, startup map[string]string)
	// Open runs once Postgres has. A nil Interceptor leaves the session a plain relay, and an error ends it.
	Open(ctx context.Context, session *Session) (Interceptor, error)
}

// An Interceptor follows one session. Its first three methods run on the goroutine that reads the client, and the
// next four on the one that reads Postgres. All SQL is in UTF-8, whatever the client's encoding.
type Interceptor interface {
	// Wants sees every query string before it runs, and says whether its statements should go through Intercept.
	Wants(sql string) bool
	// Split divides a query string into statements. If it returns none, the string passes unchanged.
	Split(sql string) []Piece
	// Intercept decides how a statement runs. It may query the session. An error other than ErrAborted ends the session.
	Intercept(ctx context.Context, statement *Statement) (Detour, error)

	// Consume reports whether a notice is meant for the interceptor, and so not for the client.
	Consume(notice *pgproto3.NoticeResponse) bool
	// Failed sees each error, which it may edit, before the client does.
	Failed(failure *pgproto3.ErrorResponse)
	// Owes reports whether Settle has something to wait for if the current transaction commits.
	Owes() bool
	// Settle runs when a transaction has ended, before the client hears of it. A cancel request ends ctx.
	// If it returns a warning, the client gets it.
	Settle(ctx context.Context) *pgproto3.NoticeResponse

	// Close runs last, when no other method is running.
	Close()
}

// ErrAborted says that a query failed or was skipped. The client gets that error as its own statement's.
var ErrAborted = errors.New("the statement was aborted")

// A Piece is one statement of a query string.
type Piece struct {
	// Start and End are offsets in bytes.
	Start, End int
	Control    Control
}

// A Control says what a statement does to the transaction block.
type Control int

// The controls.
const (
	NoControl  Control = iota
	Begins             // BEGIN
	Ends               // COMMIT, ROLLBACK or PREPARE TRANSACTION
	NeedsBlock         // a savepoint command, or AND CHAIN
)

// A Detour is how a statement runs. The zero Detour runs it as written.
type Detour struct {
	// Refusal, if set, is the statement's error, unless Postgres's analysis of it finds another.
	Refusal *pgerr.Error
	// Precondition, if set, runs first. If it fails with SQLSTATE HP001, nothing else runs, the client sees no error, and the
	// statement is intercepted once more. Only a statement that is Retriable may have one.
	Precondition *Call
	// Before and After run around the statement, in its transaction. The client sees only their errors.
	Before, After []Call
	// Apart commits Before first, for a statement that must be alone in its transaction.
	Apart bool
	// SQL, if set, runs in the statement's place, with the same parameters and result types.
	SQL string
	// Keep lets Postgres keep SQL prepared, if the client's own statement is.
	Keep bool
	// Modifiers, if set, are the type modifiers of the result of the statement that SQL replaces, once planned.
	Modifiers []int32
	// CursorQuery is the query of a DECLARE that SQL replaces. The cursor's rows are described as this query's.
	CursorQuery string
	// Rows, if set, replaces each row of the result with any number of rows. It gets and returns UTF-8.
	Rows func(row [][]byte) [][][]byte
}

// A Call is a statement of the interceptor's own.
type Call struct {
	SQL string
	// Args are parameters as text, whose types Postgres infers. They follow Parameters.
	Args       []string
	Parameters []Parameter
	// Keep lets Postgres keep it prepared. A client can replace such a statement, so it must be given no secret. A function
	// can deallocate it, so only a Detour with a Precondition, which finds that out, should keep any.
	Keep bool
	// Done, if set, runs when the call has succeeded, on the goroutine that reads Postgres.
	Done func()
}

// A Parameter is a value that the client has bound, exactly as it was sent.
type Parameter struct {
	Type   uint32
	Format int16
	Value  []byte
}
