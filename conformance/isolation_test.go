package conformance

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// An access is one statement on a key, whose value is 0 while it has no row. Each returns the value that it leaves
// or finds, if there is a row.
type access struct {
	kind            string
	key, old, value int
}

var accessSQL = map[string]string{
	"read":   "SELECT v FROM t WHERE id = $key",
	"scan":   "SET LOCAL hybrid.route = 'lake'; SELECT v FROM t WHERE id + 0 = $key",
	"lock":   "SELECT v FROM t WHERE id = $key FOR SHARE",
	"insert": "INSERT INTO t VALUES ($key, $new) ON CONFLICT DO NOTHING RETURNING v",
	"upsert": "INSERT INTO t VALUES ($key, $new) ON CONFLICT (id) DO UPDATE SET v = excluded.v RETURNING v",
	"swap":   "UPDATE t SET v = $new WHERE id = $key AND v = $old RETURNING v",
	"delete": "DELETE FROM t WHERE id = $key RETURNING v",
}

func (a access) sql() string {
	return strings.NewReplacer("$key", strconv.Itoa(a.key), "$old", strconv.Itoa(a.old), "$new", strconv.Itoa(a.value)).Replace(accessSQL[a.kind])
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (byKey [][]porcupine.Operation) {
		for _, operation := range history {
			key := operation.Input.(access).key
			byKey = append(byKey, make([][]porcupine.Operation, max(0, key+1-len(byKey)))...)
			byKey[key] = append(byKey[key], operation)
		}
		return byKey
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		switch a := input.(access); {
		case a.kind == "upsert", a.kind == "insert" && state == 0, a.kind == "swap" && state == a.old && state != 0:
			return output == a.value, a.value
		case a.kind == "insert", a.kind == "swap":
			return output == 0, state
		case a.kind == "delete":
			return output == state, 0
		default:
			return output == state, state
		}
	},
}

func TestSingleKeysAreLinearizable(t *testing.T) {
	const keys, each = 24, 4
	kinds := []string{"read", "read", "read", "scan", "lock", "insert", "insert", "upsert", "swap", "swap", "delete"}
	s := newStorm(t, rig.Embedded, "CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (-1, 0)")
	var (
		clock     atomic.Int64
		recording sync.Mutex
		history   []porcupine.Operation
		lastSeen  [keys]atomic.Int64
	)
	s.rounds(t, rig.Size(4, 100), func(round, client int, c *rig.Conn) {
		random := rand.New(rand.NewPCG(uint64(round), uint64(client)))
		for range each {
			key, called := random.IntN(keys), clock.Add(1)
			a := access{kind: kinds[random.IntN(len(kinds))], key: key, old: int(lastSeen[key].Load()), value: int(called)}
			outcome, found := transact(client, c, a.sql()), 0
			if assert.Nil(t, outcome.Err, outcome) && len(outcome.Rows()) > 0 {
				assert.Len(t, outcome.Rows(), 1, a)
				found, _ = strconv.Atoi(outcome.Rows()[0])
				lastSeen[key].Store(int64(found))
			}
			recording.Lock()
			history = append(history, porcupine.Operation{ClientId: client, Input: a, Call: called, Output: found, Return: clock.Add(1)})
			recording.Unlock()
		}
	})
	t.Logf("%d operations", len(history))
	require.True(t, porcupine.CheckOperations(registers, history))

	// The check can fail: here a last read finds a value that had been overwritten.
	written := history[slices.IndexFunc(history, func(o porcupine.Operation) bool { return o.Input.(access).kind == "upsert" })].Input.(access)
	for _, a := range []access{{kind: "upsert", key: written.key, value: -1}, {kind: "read", key: written.key, value: written.value}} {
		history = append(history, porcupine.Operation{Input: a, Call: clock.Add(1), Output: a.value, Return: clock.Add(1)})
	}
	require.False(t, porcupine.CheckOperations(registers, history))
}

const (
	bothSums = "SELECT (SELECT sum(v) FROM checking %[1]s) + (SELECT sum(v) FROM savings %[1]s)"
	joinSum  = "SELECT sum(c.v + s.v) FROM checking c JOIN savings s USING (id)"
	onLake   = "SET LOCAL hybrid.route = 'lake'; "
)

// Each of these reads the sum of two tables, between which money only moves. The last statement gives it.
var totalReads = map[string]string{
	"by index":       fmt.Sprintf(bothSums, "WHERE id BETWEEN 0 AND 99"),
	"by scan":        joinSum,
	"on the lake":    onLake + fmt.Sprintf(bothSums, ""),
	"by a lake join": onLake + joinSum,
	"by a union":     "SELECT sum(v) FROM (TABLE checking UNION ALL TABLE savings) accounts",
	"by a cursor":    "DECLARE c CURSOR FOR " + joinSum + "; FETCH c",
	"by two statements": `SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT set_config('my.sum', sum(v)::text, true) FROM checking WHERE id >= 0;` +
		onLake + "SELECT sum(v) + current_setting('my.sum')::int FROM savings",
}

func TestTotalsHoldAcrossTablesOnEveryRoute(t *testing.T) {
	const accounts, each = 100, 1000
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		s := newStorm(t, engine, fmt.Sprintf(`CREATE TABLE checking (id int PRIMARY KEY, v int); CREATE TABLE savings (LIKE checking INCLUDING ALL);
			INSERT INTO checking SELECT generate_series(0, %d), %d; INSERT INTO savings TABLE checking`, accounts-1, each))
		ways, rounds := slices.Sorted(maps.Keys(totalReads)), rig.Size(3, 60)
		if engine == rig.Trino {
			rounds = rig.Size(1, 10)
		}
		var reads, transfers atomic.Int64
		s.rounds(t, rounds, func(round, client int, c *rig.Conn) {
			if client < len(ways) {
				for range rig.Size(2, 4) {
					outcome := c.Run(totalReads[ways[client]])
					assert.Equal(t, []string{fmt.Sprint(2 * accounts * each)}, outcome.Rows(), "%s: %s", ways[client], outcome)
					reads.Add(1)
				}
				return
			}
			random := rand.New(rand.NewPCG(uint64(round), uint64(client)))
			for reads.Load() < int64((round+1)*len(ways)*rig.Size(2, 4)) && client < 2*len(ways)+2 {
				outcome := transact(client, c, fmt.Sprintf("UPDATE checking SET v = v - %d WHERE id = %d; UPDATE savings SET v = v + %[1]d WHERE id = %[3]d",
					random.IntN(19)-9, random.IntN(accounts), random.IntN(accounts)))
				assert.Nil(t, outcome.Err, outcome)
				transfers.Add(1)
			}
		})
		t.Logf("%d reads beside %d transfers", reads.Load(), transfers.Load())
		require.Positive(t, transfers.Load())
	})
}
