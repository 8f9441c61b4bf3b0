package lakewriter_test

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

var (
	flips    = flag.Int("flips", 6, "how many bits to flip in each kind of table, one at a time")
	flipSeed = flag.Uint64("flip-seed", 1, "chooses those bits")
)

const salesRows = 1100 // Enough for dictionaries.

var sales = &catalog.Table{ID: 1, Schema: "public", Name: "sales", Key: []int{0}, Columns: []catalog.Column{
	laketest.Column("id", laketest.Type(pgtype.Int8OID)), laketest.Column("a", laketest.Type(pgtype.TextOID)),
	laketest.Column("c", laketest.Type(pgtype.TextOID)), laketest.Column("amount", laketest.Numeric(9, 2)),
	laketest.Column("ratio", laketest.Type(pgtype.Float8OID)), laketest.Column("at", laketest.Type(pgtype.TimestampOID)),
}}

func salesChanges(copies int64, first, end int) (changes []catalog.Change) {
	for id := first; id < end; id++ {
		var c any
		if id%3 > 0 {
			c = fmt.Sprint("kind ", id%3)
		}
		changes = append(changes, laketest.Change(copies, id, fmt.Sprint("note ", id), c, fmt.Sprint(id%50, ".25"), fmt.Sprint(id, ".5"),
			fmt.Sprintf("2024-01-%02d 10:00:00", 1+id%28)))
	}
	return changes
}

// A reading is one way to get rows out of a version.
type reading func(l *lake.Lake, location string) ([]string, error)

func lookingUp(t *testing.T, column int, values ...any) reading {
	return func(l *lake.Lake, location string) (_ []string, err error) {
		var keys, rows []catalog.Row
		for _, value := range values {
			keys = append(keys, laketest.Row(value))
		}
		err = l.Lookup(t.Context(), sales, location, []int{column}, keys, laketest.Collect(&rows))
		return laketest.Texts(rows), err
	}
}

// scanning reads every row, and then those at the bounds of each column, which false statistics would hide.
func scanning(t *testing.T, open func(*lake.Lake) engine.Engine) reading {
	scan := rewrite.Scan{Inputs: []rewrite.Input{{Table: sales, Columns: lake.AllColumns(sales)}}}
	for _, column := range sales.Columns {
		scan.Columns = append(scan.Columns, column.Type)
	}
	var selects []string
	for _, filter := range []string{
		"true", "id = 0", "id = 500", "id >= 1099", "a <= 'note 0'", "a = 'note 999'", "c IS NULL", "c = 'kind 1'", "c = 'kind 2'",
		"amount < 1", "amount > 49", "ratio < 1", "ratio > 1099", `"at" < TIMESTAMP '2024-01-02 00:00:00'`, `"at" > TIMESTAMP '2024-01-28 00:00:00'`,
	} {
		selects = append(selects, "SELECT * FROM "+rewrite.InputName(0)+" WHERE "+filter)
	}
	scan.SQL = strings.Join(selects, " UNION ALL ")
	return func(l *lake.Lake, location string) (_ []string, err error) {
		var rows []catalog.Row
		on := open(l)
		err = on.Scan(t.Context(), scan, map[int64]catalog.Delta{sales.ID: laketest.Delta(sales, location)}, laketest.Collect(&rows))
		require.NoError(t, on.Close())
		return laketest.Texts(rows), err
	}
}

func footerBytes(content []byte) int {
	const trailerBytes = 8
	return trailerBytes + int(binary.LittleEndian.Uint32(content[len(content)-trailerBytes:]))
}

func TestAFlippedBitNeverGivesAWrongAnswer(t *testing.T) {
	config := lake.Config{Postgres: laketest.Pool(t, testenv.Postgres(t)), Warehouse: t.TempDir()}
	r := newRig(t, config).withTrino()
	client, err := trino.Open(t.Context(), r.lake, testenv.Trino(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()
	readings := []reading{
		lookingUp(t, 0, 0), lookingUp(t, 0, 1099), lookingUp(t, 0, 7, 12, 500), lookingUp(t, 2, nil), lookingUp(t, 1, "note 999"),
		scanning(t, func(l *lake.Lake) engine.Engine {
			embedded, err := engine.Embedded(l, t.TempDir())
			require.NoError(t, err)
			return embedded
		}),
		scanning(t, func(l *lake.Lake) engine.Engine { return engine.Trino(l, client) }),
	}
	for i, name := range []string{"native", "trino"} {
		location := r.stage(r.writers[i], laketest.Delta(sales, "", salesChanges(1, 0, salesRows)...))
		location = r.stage(r.writers[i], laketest.Delta(sales, location, salesChanges(-1, 10, 20)...))
		t.Run(name, func(t *testing.T) {
			flipping{config: config, readings: readings, location: location, hasChecksums: true}.run(t)
		})
		t.Run(name+" with no checksums", func(t *testing.T) {
			// Nothing can vouch for the values in Trino's pages, which have no checksums of their own.
			flipping{config: config, readings: readings, location: laketest.WithoutChecksums(t, location), onlyFooter: name == "trino"}.run(t)
		})
	}
}

type flipping struct {
	config                   lake.Config
	readings                 []reading
	location                 string
	hasChecksums, onlyFooter bool
}

func (f flipping) run(t *testing.T) {
	warm := laketest.Open(t, f.config)
	var want [][]string
	for _, read := range f.readings {
		rows, err := read(warm, f.location)
		require.NoError(t, err)
		require.NotEmpty(t, rows)
		want = append(want, rows)
	}
	data, deletes := laketest.Files(t, warm, sales, f.location)
	files, random := slices.Concat(data, data, deletes), rand.New(rand.NewPCG(*flipSeed, 0))
	for range *flips {
		file := files[random.IntN(len(files))]
		sound := laketest.Read(t, file.Location)
		span := len(sound)
		if f.onlyFooter || random.IntN(2) == 0 {
			span = footerBytes(sound)
		}
		damaged, fromEnd, bit := slices.Clone(sound), 1+random.IntN(span), random.IntN(8)
		damaged[len(sound)-fromEnd] ^= 1 << bit
		laketest.Overwrite(t, file.Location, damaged)
		flip := fmt.Sprintf("bit %d, %d bytes from the end of a file of %d rows", bit, fromEnd, file.Rows)

		// A proxy may have read the file before it was damaged, or not.
		for _, l := range []*lake.Lake{warm, laketest.Open(t, f.config)} {
			finding := l.CheckFiles(t.Context(), f.location)
			if f.hasChecksums || l == warm {
				require.ErrorContains(t, finding, file.Location, flip)
			}
			for i, read := range f.readings {
				if got, err := read(l, f.location); err == nil {
					require.True(t, slices.Equal(want[i], got), "reading %d is wrong after flipping %s", i, flip)
				}
			}
		}
		laketest.Overwrite(t, file.Location, sound)
	}
	for i, read := range f.readings {
		got, err := read(warm, f.location)
		require.NoError(t, err, "the files are restored")
		require.Equal(t, want[i], got)
	}
}

func TestOlderFilesGainChecksumsWithoutARewrite(t *testing.T) {
	config := lake.Config{Warehouse: t.TempDir(), FileWeight: 32 << 10}
	r, table := newRig(t, config).withTrino(), *sales
	table.PartitionBy = []catalog.PartitionField{{Column: 5, Transform: "month"}}
	location := r.stage(r.writers[0], laketest.Delta(&table, "", salesChanges(1, 0, salesRows)...))
	location = r.stage(r.writers[0], laketest.Delta(&table, location, salesChanges(-1, 10, 20)...))
	location = laketest.WithoutChecksums(t, location)
	ledger := busyLedger{&location, func() {}}
	before, err := r.lake.Survey(t.Context(), location)
	require.NoError(t, err)
	require.Len(t, before.Unchecked, len(before.Files)+1)
	compact := func() (unchecked []*lake.File, err error) {
		compaction := lakewriter.Compaction{Lake: r.lake, Writer: r.writers[0], Database: database, Retention: time.Hour}
		for more := true; more && err == nil; {
			more, err = compaction.Step(t.Context(), ledger)
		}
		after, failure := r.lake.Survey(t.Context(), location)
		require.NoError(t, failure)
		return after.Unchecked, err
	}

	victim := before.Files[0].Location
	sound := laketest.Read(t, victim)
	damaged := slices.Clone(sound)
	damaged[100] ^= 1
	laketest.Overwrite(t, victim, damaged)
	unchecked, err := compact()
	require.ErrorContains(t, err, victim)
	require.Len(t, unchecked, 1, "only the damaged file goes without")

	laketest.Overwrite(t, victim, sound)
	unchecked, err = compact()
	require.NoError(t, err)
	require.Empty(t, unchecked)
	data, _ := laketest.Files(t, r.lake, &table, location)
	require.True(t, slices.ContainsFunc(data, func(file *lake.File) bool { return file.Location == victim }))
	rows := rowsOf(slices.Concat(salesChanges(1, 0, 10), salesChanges(1, 20, salesRows))...)
	r.requireRows(t, &table, location, rows)
	require.Equal(t, laketest.Texts(rows), r.outside(&table, location))
}

func TestCompactionNeverCopiesDamage(t *testing.T) {
	r := newRig(t, lake.Config{FileWeight: 16 << 10}).withTrino()
	location := r.stage(r.writers[1], laketest.Delta(sales, "", salesChanges(1, 0, salesRows)...))
	data, _ := laketest.Files(t, r.lake, sales, location)
	content := laketest.Read(t, data[0].Location)
	content[100] ^= 1
	laketest.Overwrite(t, data[0].Location, content)
	for _, writer := range r.writers {
		job, err := r.lake.Rewrite(t.Context(), location, data)
		require.NoError(t, err)
		require.ErrorContains(t, writer.Rewrite(t.Context(), database, job), "the file is damaged")
		job.Close(t.Context())
	}
}
