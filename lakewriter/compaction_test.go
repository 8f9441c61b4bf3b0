package lakewriter_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

// A busyLedger lets a flush in before each of its answers.
type busyLedger struct {
	location  *string
	meanwhile func()
}

func (l busyLedger) Location(context.Context) (string, error) {
	l.meanwhile()
	return *l.location, nil
}

func (l busyLedger) Swap(_ context.Context, next func(string) (string, error)) error {
	l.meanwhile()
	location, err := next(*l.location)
	if err == nil {
		*l.location = location
	}
	return err
}

// compact steps until there is no more to do.
func (r *rig) compact(t require.TestingT, writer lakewriter.Writer, thorough bool, location *string, meanwhile ...func()) {
	work := &lakewriter.Compaction{Lake: r.lake, Writer: writer, Database: database, Retention: time.Hour, Thorough: thorough}
	ledger := busyLedger{location, append(meanwhile, func() {})[0]}
	for steps, more := 0, true; more; steps++ {
		require.Less(t, steps, 500, "a compaction must end")
		var err error
		more, err = work.Step(r.Context(), ledger)
		require.NoError(t, err)
	}
}

func (r *rig) files(t require.TestingT, location string) (data, deletes []*lake.File) {
	data, deletes, err := r.lake.Files(r.Context(), location)
	require.NoError(t, err)
	return data, deletes
}

func (r *rig) requireCompact(t require.TestingT, location string) {
	data, deletes := r.files(t, location)
	require.Empty(t, deletes)
	for i, a := range data {
		require.NotEmpty(t, a.Order)
		require.True(t, a.Rows == 1 || a.Weight <= lake.MaxFileWeights*r.lake.FileWeight())
		for _, b := range data[:i] {
			require.False(t, a.Partition == b.Partition && a.First < b.Last && b.First < a.Last, "files overlap")
		}
	}
}

var transforms = map[catalog.Kind][]string{
	catalog.Boolean: {"identity"}, catalog.Int: {"identity", "bucket[3]"}, catalog.Long: {"identity", "bucket[3]"},
	catalog.String: {"identity", "bucket[3]"}, catalog.UUID: {"bucket[3]"}, catalog.Date: {"identity", "year", "month", "day"},
	catalog.Timestamp: {"year", "month", "day", "hour"}, catalog.TimestampTZ: {"year", "month", "day", "hour"},
}

func (m *model) drawArrangement(t *rapid.T) {
	table := *m.table
	table.SortBy, table.PartitionBy, m.table = nil, nil, &table
	if len(m.domains) > 0 && rapid.Bool().Draw(t, "sorted") {
		table.SortBy = m.drawColumns(t)
	}
	if len(m.domains) > 0 && rapid.Bool().Draw(t, "partitioned") {
		for _, column := range m.drawColumns(t) {
			if choices := transforms[table.Columns[column].Type.Kind()]; choices != nil {
				table.PartitionBy = append(table.PartitionBy, catalog.PartitionField{Column: column, Transform: rapid.SampledFrom(choices).Draw(t, "transform")})
			}
		}
	}
}

func TestRandomCompactionsBesideFlushes(t *testing.T) {
	r := newRig(t, lake.Config{FileWeight: 150})
	rapid.Check(t, func(t *rapid.T) {
		m, flushes := &model{}, 6
		flush := func() {
			if flushes == 0 || m.location != "" && rapid.Bool().Draw(t, "quiet") {
				return
			}
			flushes--
			require.NoError(t, func() (err error) {
				delta := m.drawDelta(t)
				if delta.Rebuild || rapid.IntRange(0, 7).Draw(t, "rearrange") == 3 {
					m.drawArrangement(t)
					delta.Table = m.table
				}
				m.location, err = r.writers[0].Stage(r.Context(), database, delta)
				return err
			}())
		}
		for range 2 {
			flush()
			r.compact(t, r.writers[0], rapid.Bool().Draw(t, "thorough"), &m.location, flush)
			require.Equal(t, laketest.Texts(m.rows), r.lookup(t, m.table, m.location, nil))
		}
		r.requireRows(t, m.table, m.location, m.rows)
		r.compact(t, r.writers[0], true, &m.location)
		r.requireCompact(t, m.location)
		require.Equal(t, laketest.Texts(m.rows), r.lookup(t, m.table, m.location, nil))
		if len(m.domains) > 0 {
			r.checkLookup(t, t, m)
		}
	})
}

// Other readers prune by partition, so a wrong value there, or a delete in the wrong one, would be a wrong answer.
func TestOthersAgreeOnPartitions(t *testing.T) {
	r := newRig(t, lake.Config{}).withTrino()
	table, rows := edgeTable()
	location := r.stage(r.writers[1], laketest.Delta(table, "", changesOf(rows, 3)...))
	for round := range 2 {
		table.PartitionBy = nil
		for column, about := range table.Columns {
			if choices := transforms[about.Type.Kind()]; choices != nil {
				table.PartitionBy = append(table.PartitionBy, catalog.PartitionField{Column: column, Transform: choices[(round+column%2*2)%len(choices)]})
			}
		}
		location = r.stage(r.writers[1], laketest.Delta(table, location))
		location = r.stage(r.writers[1], laketest.Delta(table, location, changesOf(rows, -1)...))
		require.Len(t, r.metadata(location).PartitionSpecs(), 1)
		r.requireRows(t, table, location, slices.Repeat(rows, 2-round))
		require.Equal(t, laketest.Texts(slices.Repeat(rows, 2-round)), r.outside(table, location))
	}
}

// An overtaking writer lets a test act between a rewrite's files and its commit.
type overtaking struct {
	lakewriter.Writer
	then func(*lake.Rewrite)
}

func (w overtaking) Rewrite(ctx context.Context, database string, job *lake.Rewrite) error {
	defer w.then(job)
	return w.Writer.Rewrite(ctx, database, job)
}

func TestTheClusterSortsEveryType(t *testing.T) {
	r := newRig(t, lake.Config{FileWeight: 16 << 10}).withTrino()
	table, rows := edgeTable()
	table.SortBy = []int{15, 12, 14, 17, 10, 19}
	location := r.stage(r.writers[1], laketest.Delta(table, "", changesOf(rows, 1)...))
	for range 3 {
		location = r.stage(r.writers[0], laketest.Delta(table, location, changesOf(rows, 1)...))
	}
	location = r.stage(r.writers[0], laketest.Delta(table, location, changesOf(rows, -1)...))
	var adopted, removed bool
	r.compact(t, overtaking{r.writers[1], func(job *lake.Rewrite) {
		adopted = adopted || slices.ContainsFunc(job.Outputs(), func(file *lake.File) bool { return strings.Contains(file.Location, "/hybrid__piece=") })
		if adopted && !removed {
			location, removed = r.stage(r.writers[0], laketest.Delta(table, location, changesOf(rows, -1)...)), true
		}
	}}, true, &location)
	require.True(t, adopted)
	r.requireRows(t, table, location, slices.Repeat(rows, 2))
	require.Equal(t, laketest.Texts(slices.Repeat(rows, 2)), r.outside(table, location))
	location = r.stage(r.writers[1], laketest.Delta(table, location, changesOf(rows, -1)...))
	r.compact(t, r.writers[1], true, &location)
	r.requireCompact(t, location)
	r.requireRows(t, table, location, rows)
}

// The table grows to dozens of files, by keys that come in no order.
func TestALookupOpensAboutOneFile(t *testing.T) {
	const batches, batchRows = 20, 400
	for name, key := range map[string]struct {
		oid  uint32
		draw func(*rand.Rand) string
	}{
		"bigint": {pgtype.Int8OID, func(random *rand.Rand) string { return fmt.Sprint(int64(random.Uint64())) }},
		"text":   {pgtype.TextOID, func(random *rand.Rand) string { return fmt.Sprint("key ", random.Uint64()) }},
		"uuid": {pgtype.UUIDOID, func(random *rand.Rand) string {
			return uuid.NewMD5(uuid.Nil, fmt.Append(nil, random.Uint64())).String()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r, table, random := newRig(t, lake.Config{FileWeight: 4 << 10}), laketest.Accounts(0), rand.New(rand.NewPCG(1, 2))
			table.Columns[0].Type = laketest.Type(key.oid)
			var (
				location string
				rows     []catalog.Row
			)
			for batch := range batches {
				for range batchRows {
					rows = append(rows, laketest.Row(key.draw(random), batch))
				}
				location = r.stage(r.writers[0], laketest.Delta(table, location, changesOf(rows[len(rows)-batchRows:], 1)...))
				if batch%4 == 3 {
					r.compact(t, r.writers[0], false, &location)
				}
			}
			opened := func(l *lake.Lake) float64 {
				const lookups = 200
				before := l.Stats().LookupFiles
				for range lookups {
					row := rows[random.IntN(len(rows))]
					require.Equal(t, laketest.Texts([]catalog.Row{row}), r.lookup(t, table, location, table.Key, row[:1]))
				}
				return float64(l.Stats().LookupFiles-before) / lookups
			}
			data, _ := r.files(t, location)
			require.Greater(t, len(data), 30)
			require.Less(t, len(data), 150)
			require.Less(t, opened(r.lake), 1.1)

			r.compact(t, r.writers[0], true, &location)
			r.requireCompact(t, location)
			r.lake = laketest.Open(t, lake.Config{})
			r.files(t, location)
			before := r.lake.Stats().Memory.Misses
			require.Len(t, r.lookup(t, table, location, table.Key, rows[0][:1]), 1)
			require.EqualValues(t, 4, r.lake.Stats().Memory.Misses-before, "one footer, one Bloom filter and two columns")
		})
	}
}

func TestOnlyTheRangesThatNeedItAreRewritten(t *testing.T) {
	r, accounts := newRig(t, lake.Config{FileWeight: 8 << 10}), laketest.Accounts(0)
	location := r.stage(r.writers[0], laketest.Delta(accounts, "", laketest.Range(1, 0, 6000)...))
	r.compact(t, r.writers[0], true, &location)
	before, _ := r.files(t, location)
	require.Greater(t, len(before), 15)

	changes := laketest.Range(-1, 3000, 3200)
	for id := 3000; id < 3200; id += 2 {
		changes = append(changes, laketest.Change(1, id, "changed"))
	}
	location = r.stage(r.writers[0], laketest.Delta(accounts, location, changes...))
	r.compact(t, r.writers[0], false, &location)
	r.requireCompact(t, location)
	after, _ := r.files(t, location)
	rewritten := slices.DeleteFunc(slices.Clone(before), func(old *lake.File) bool {
		return slices.ContainsFunc(after, func(file *lake.File) bool { return file.Location == old.Location })
	})
	require.NotEmpty(t, rewritten)
	require.LessOrEqual(t, len(rewritten), 2)
	require.Equal(t, "replace", string(r.metadata(location).CurrentSnapshot().Summary.Operation))
}

// Left to itself, Trino would sort this batch through temporary files that change some of its timestamps.
func TestABatchLargerThanTrinosSortBuffer(t *testing.T) {
	postgres, warehouse := testenv.Database(t), t.TempDir()
	r := newRig(t, lake.Config{Postgres: laketest.Pool(t, postgres), Warehouse: warehouse})
	properties, err := lake.TrinoProperties(postgres, warehouse, "")
	require.NoError(t, err)
	name := testenv.TrinoCatalog(t, testenv.Trino(t), properties+"iceberg.writer-sort-buffer-size=1MB\n")
	client, err := trino.Open(t.Context(), r.lake, testenv.Trino(t)+"?catalog="+name)
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()

	const copies = 500
	table, rows := edgeTable()
	table.SortBy = []int{15, 17, 5}
	location := r.stage(lakewriter.Trino(r.lake, client), laketest.Delta(table, "", changesOf(rows, copies)...))
	require.True(t, slices.Equal(laketest.Texts(slices.Repeat(rows, copies)), r.lookup(t, table, location, nil)))
}
