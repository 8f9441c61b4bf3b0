package protocol

import (
	_ "embed"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

//go:embed testdata/tables.sql
var tables string

// A placement says what kind of tables a client finds, and where their rows are between its transactions.
type placement struct {
	name     string
	settings []string
	evicts   bool
}

var (
	cold       = placement{"cold", []string{rig.AllHybrid}, true}
	lake       = placement{"lake", []string{rig.AllHybrid, "hybrid.route=lake"}, true}
	placements = []placement{{name: "plain"}, {name: "resident", settings: []string{rig.AllHybrid}}, cold, lake}
)

// open returns a connection to a new database that has the tables.
func (p placement) open(t *testing.T, proxy *rig.Proxy) *rig.Conn {
	conn := proxy.Fresh(t, p.settings...)
	p.reset(conn)
	return conn
}

func (p placement) reset(conn *rig.Conn) {
	conn.Must(tables)
	p.move(conn)
}

func (p placement) move(conn *rig.Conn) {
	if p.evicts {
		conn.Must("CALL hybrid.evict()")
	}
}

// lastExchange shows any message that a script has left unread, and what it has left in the tables.
var lastExchange = exchange{
	messages: []pgproto3.FrontendMessage{&pgproto3.Query{String: "SELECT id, name FROM items ORDER BY id"}},
	awaited:  []string{"Z"},
}

func TestMessageScripts(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/*.messages")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for _, placement := range placements {
		t.Run(placement.name, func(t *testing.T) {
			t.Parallel()
			oracle, mover := rig.Connect(t, rig.Oracle(t)), proxy.Fresh(t, placement.settings...)
			for _, path := range paths {
				t.Run(strings.TrimSuffix(filepath.Base(path), ".messages"), func(t *testing.T) {
					oracle.Must(tables)
					placement.reset(mover)
					postgres, proxied := newPeer(t, oracle.URL), newPeer(t, mover.URL)
					for _, e := range append(readScript(t, path), lastExchange) {
						assert.Equal(t, postgres.play(e), proxied.play(e), "%s:%d", path, e.line)
						if e.awaited[len(e.awaited)-1] == "Z" && proxied.TxStatus == 'I' {
							placement.move(mover)
						}
					}
				})
			}
		})
	}
}

func TestErrorContextIsTheClientsOwn(t *testing.T) {
	t.Parallel()
	conn := cold.open(t, rig.NewSite(t, rig.Embedded).Start(t))
	refusal := conn.Fails("0A000", "DO $$BEGIN PERFORM name FROM items; END$$")
	require.Equal(t, "SQL statement \"SELECT name FROM items\"\nPL/pgSQL function inline_code_block line 1 at PERFORM", refusal.Where)
}
