package conformance

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const crowd = 64

// A storm is a database behind two proxies, both of which evict every row as fast as they can.
type storm struct {
	*rig.Conn
	urls []string
}

func newStorm(t *testing.T, engine rig.Engine, schema string) storm {
	site, flags := rig.NewSite(t, engine), []string{"--resident-rows", "0", "--flush-interval", "10ms"}
	first, second := site.Start(t, flags...), site.Start(t, flags...)
	s := storm{Conn: rig.Connect(t, first.URL("postgres", rig.AllHybrid)), urls: []string{first.URL("postgres"), second.URL("postgres")}}
	s.Must(schema)
	s.Must("CALL hybrid.evict()")

	var (
		over    atomic.Bool
		evictor sync.WaitGroup
	)
	other := rig.Connect(t, s.urls[1])
	evictor.Go(func() {
		for !over.Load() {
			assert.Contains(t, []string{"", "55P03"}, other.Run("CALL hybrid.evict()").Code())
		}
	})
	t.Cleanup(func() {
		over.Store(true)
		evictor.Wait()
	})
	return s
}

// rounds has the crowd work in rounds, each of which sees an eviction.
func (s storm) rounds(t *testing.T, rounds int, work func(round, client int, c *rig.Conn)) {
	const evictions = "SELECT last_value FROM hybrid_store.last_eviction"
	conns := make([]*rig.Conn, crowd)
	for i := range conns {
		conns[i] = rig.Connect(t, s.urls[i%2])
	}
	for round := range rounds {
		var clients sync.WaitGroup
		before := s.Int(evictions)
		for i, c := range conns {
			clients.Go(func() { work(round, i, c) })
		}
		clients.Wait()
		s.Await("SELECT (%s) > %d", evictions, before)
	}
}

// transact runs a statement, at REPEATABLE READ for some clients, and repeats it after a failure to serialize.
func transact(client int, c *rig.Conn, sql string) rig.Outcome {
	if client%8 != 7 {
		return c.Run(sql)
	}
	for {
		c.Run("BEGIN ISOLATION LEVEL REPEATABLE READ")
		outcome := c.Run(sql)
		if c.Run("COMMIT"); outcome.Code() != "40001" && outcome.Code() != "40P01" {
			return outcome
		}
	}
}

func TestOneInsertOfAKeyWins(t *testing.T) {
	s, rounds := newStorm(t, rig.Embedded, "CREATE TABLE t (id int PRIMARY KEY, client int); INSERT INTO t VALUES (-1, 0)"), rig.Size(8, 100)
	wins := make([]atomic.Int64, rounds)
	s.rounds(t, rounds, func(round, client int, c *rig.Conn) {
		for _, key := range []int{round, max(round-1, 0)} {
			outcome := transact(client, c, fmt.Sprintf("INSERT INTO t VALUES (%d, %d)", key, client))
			if outcome.Err == nil {
				wins[key].Add(1)
			} else {
				assert.Equal(t, "23505", outcome.Code(), outcome)
			}
		}
	})
	for key := range wins {
		require.EqualValues(t, 1, wins[key].Load(), "key %d", key)
	}
	s.Must("CALL hybrid.flush()")
	rows, _ := rig.LakeRows(t, s.Conn, "t")
	require.Len(t, rows, rounds+1)
}

func TestWithdrawalsNeverOverdraw(t *testing.T) {
	s := newStorm(t, rig.Embedded, `CREATE TABLE t (id serial PRIMARY KEY, account int, amount int); INSERT INTO t (account, amount) VALUES (1, 0);
		SELECT hybrid.add_balance('t', 'funds', 'amount', '{account}')`)
	rounds := rig.Size(6, 60)
	var withdrawn atomic.Int64
	s.rounds(t, rounds, func(_, client int, c *rig.Conn) {
		if client == 0 {
			assert.Nil(t, c.Run("INSERT INTO t (account, amount) VALUES (1, 100)").Err)
		}
		if outcome := transact(client, c, "INSERT INTO t (account, amount) VALUES (1, -7)"); outcome.Err == nil {
			withdrawn.Add(7)
		} else {
			assert.Equal(t, checkViolation, outcome.Code(), outcome)
		}
		assert.Equal(t, []string{"t"}, c.Run("SELECT sum(amount) >= 0 FROM t WHERE id > 0").Rows())
	})
	require.Positive(t, withdrawn.Load())
	require.LessOrEqual(t, int(withdrawn.Load()), rounds*100)
	require.Equal(t, rounds*100-int(withdrawn.Load()), s.Int("SELECT sum(amount) FROM t"))
}

func TestIncrementsLoseNone(t *testing.T) {
	const keys, each = 300, 3
	s := newStorm(t, rig.Embedded, fmt.Sprintf("CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t SELECT k, 0 FROM generate_series(0, %d) k", keys-1))
	rounds := rig.Size(5, 100)
	s.rounds(t, rounds, func(round, client int, c *rig.Conn) {
		random := rand.New(rand.NewPCG(uint64(round), uint64(client)))
		for range each {
			sql := []string{
				"UPDATE t SET n = n + 1 WHERE id = %d",
				"INSERT INTO t VALUES (%d, 1000) ON CONFLICT (id) DO UPDATE SET n = t.n + 1",
				"MERGE INTO t USING (SELECT %d) s (id) ON t.id = s.id WHEN MATCHED THEN UPDATE SET n = n + 1",
			}[random.IntN(3)]
			outcome := transact(client, c, fmt.Sprintf(sql, random.IntN(1+random.IntN(keys))))
			if assert.Nil(t, outcome.Err, outcome) {
				assert.Regexp(t, ` 1$`, outcome.Results[0].Tag)
			}
		}
	})
	want := fmt.Sprintf("%d|%d", keys, rounds*crowd*each)
	require.Equal(t, want, s.Value("SELECT count(*), sum(n) FROM t"))
	require.Equal(t, want, s.Value("SET hybrid.route = 'lake'; SELECT count(*), sum(n) FROM t"))
}

func TestForeignKeysHoldUnderRaces(t *testing.T) {
	rounds := rig.Size(4, 60)
	s := newStorm(t, rig.Embedded, fmt.Sprintf(`CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (id serial PRIMARY KEY, parent int REFERENCES parent);
		INSERT INTO parent SELECT generate_series(0, %d); INSERT INTO child (parent) VALUES (NULL)`, rounds*crowd/4))
	s.rounds(t, rounds, func(round, client int, c *rig.Conn) {
		sql := []string{"INSERT INTO child (parent) VALUES (%d)", "DELETE FROM parent WHERE id = %d"}[client/2%2]
		for _, key := range []int{round*crowd/4 + client/4, max(round-1, 0)*crowd/4 + client/4} {
			outcome := transact(client, c, fmt.Sprintf(sql, key))
			assert.Contains(t, []string{"", "23503"}, outcome.Code(), outcome)
		}
	})
	require.Zero(t, s.Int("SELECT count(*) FROM child WHERE parent NOT IN (TABLE parent)"))
	require.Positive(t, s.Int("SELECT count(parent) FROM child"))
}
