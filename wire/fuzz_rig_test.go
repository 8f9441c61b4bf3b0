package wire

import (
	"context"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// testPatience turns a hang into a failure.
const testPatience = time.Minute

// startServer returns how to connect to a new database, directly and through a server that meddles.
func startServer(t testing.TB) (direct, proxied *pgconn.Config) {
	direct, err := pgconn.ParseConfig(testenv.Database(t))
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := &Server{
		Postgres: direct, MaxClients: 100, LoginTimeout: testPatience, Handler: meddler{},
		Log: zerolog.New(crashReporter{}).Level(zerolog.ErrorLevel),
	}
	var serving sync.WaitGroup
	ctx := t.Context()
	serving.Go(func() { server.Serve(ctx, listener) })
	t.Cleanup(serving.Wait)
	proxied = direct.Copy()
	proxied.Port = uint16(listener.Addr().(*net.TCPAddr).Port)
	return direct, proxied
}

// A crashReporter undoes the server's containment of a panic.
type crashReporter struct{}

func (crashReporter) Write(entry []byte) (int, error) { panic(string(entry)) }

// A meddler sends statements on detours that should change nothing.
type meddler struct {
	bystander
	session *Session
}

func (meddler) Expect(context.Context, map[string]string) {}

func (meddler) Open(_ context.Context, session *Session) (Interceptor, error) {
	return meddler{session: session}, nil
}

func (meddler) Wants(sql string) bool { return strings.Contains(sql, " t") }

func (meddler) Split(sql string) (pieces []Piece) {
	start := 0
	for statement := range strings.SplitSeq(sql, ";") {
		control := map[string]Control{"BEGIN": Begins, "COMMIT": Ends, "ROLLBACK": Ends, "SAVEPOINT s": NeedsBlock, "ROLLBACK TO s": NeedsBlock}[statement]
		pieces, start = append(pieces, Piece{start, start + len(statement), control}), start+len(statement)+1
	}
	return pieces
}

func (m meddler) Intercept(ctx context.Context, statement *Statement) (Detour, error) {
	if !m.Wants(statement.SQL) {
		return Detour{}, nil
	}
	if _, err := m.session.Query(ctx, Call{SQL: "SELECT 1"}); err != nil {
		return Detour{}, err
	}
	return Detour{Before: []Call{{SQL: "SELECT $1", Args: []string{"before"}}}, SQL: statement.SQL + " -- in its place"}, nil
}
