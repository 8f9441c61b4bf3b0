package lakewriter_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/parquet/file"
	icebergio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/lakewriter"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

func (r *rig) download(location string) *bytes.Reader {
	var data bytes.Buffer
	require.NoError(r, r.lake.Download(r.Context(), location, &data))
	return bytes.NewReader(data.Bytes())
}

func (r *rig) metadata(location string) table.Metadata {
	metadata, err := table.ParseMetadata(r.download(location))
	require.NoError(r, err)
	return metadata
}

func (r *rig) fieldNames(location string) (names []string) {
	for _, field := range r.metadata(location).CurrentSchema().Fields() {
		names = append(names, field.Name)
	}
	return names
}

func rowsOf(changes ...catalog.Change) (rows []catalog.Row) {
	for _, change := range changes {
		rows = append(rows, change.Row)
	}
	return rows
}

func TestLifeOfATable(t *testing.T) {
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		accounts := laketest.Accounts(0)
		empty := r.stage(writer, laketest.Delta(accounts, ""))
		require.Contains(r, empty, "/"+catalog.LakeName(database)+"/accounts-")
		require.Equal(r, 2, r.metadata(empty).Version())
		require.Equal(r, empty, r.stage(writer, laketest.Delta(accounts, empty)))

		filled := r.stage(writer, laketest.Delta(accounts, empty, laketest.Range(1, 0, 3)...))
		updated := r.stage(writer, laketest.Delta(accounts, filled, laketest.Change(-1, 1, "note 1"), laketest.Change(1, 1, "new")))
		require.Equal(r, []string{"id", "note"}, r.fieldNames(updated))
		require.Equal(r, r.lookup(r, accounts, updated, nil), r.outside(accounts, updated))
		snapshots := r.metadata(updated).Snapshots()
		require.Len(r, snapshots, 2)
		for _, snapshot := range snapshots {
			require.Equal(r, writer != r.writers[0], snapshot.Summary.Properties["trino_query_id"] != "")
		}

		truncation := laketest.Delta(accounts, updated)
		truncation.Rebuild = true
		truncated := r.stage(writer, truncation)
		r.requireRows(r, accounts, truncated, nil)
		require.Empty(r, r.outside(accounts, truncated))

		altered := laketest.Accounts(0)
		altered.Columns[1].Type = laketest.Type(pgtype.DateOID)
		alteration := laketest.Delta(altered, truncated, laketest.Change(1, 1, "2000-01-01"))
		alteration.Rebuild = true
		regular := r.stage(writer, alteration)
		irregular := r.stage(writer, laketest.Delta(altered, regular, laketest.Change(1, 2, "infinity")))
		require.Equal(r, []string{"id", "note"}, r.fieldNames(regular))
		require.Equal(r, []string{"id", "note", "note__text"}, r.fieldNames(irregular))
		require.Equal(r, r.metadata(empty).TableUUID(), r.metadata(irregular).TableUUID())
		r.requireRows(r, altered, irregular, []catalog.Row{laketest.Row(1, "2000-01-01"), laketest.Row(2, "infinity")})

		require.Equal(r, laketest.Texts(rowsOf(laketest.Range(1, 0, 3)...)), r.lookup(r, accounts, filled, nil), "old versions stay")
		_, err := writer.Stage(r.Context(), database, laketest.Delta(altered, updated))
		require.ErrorContains(r, err, "has a date column note")
	})
}

func TestAMissingRowIsAnError(t *testing.T) {
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		keyed, keyless := laketest.Accounts(0), laketest.Accounts()
		base := laketest.Write(r, r.lake, laketest.Delta(keyed, "", laketest.Range(1, 0, 3)...))
		base = laketest.Write(r, r.lake, laketest.Delta(keyed, base, laketest.Range(-1, 2, 3)...))
		for name, delta := range map[string]catalog.Delta{
			"removed before":  laketest.Delta(keyed, base, laketest.Change(1, 9, "x"), laketest.Change(-1, 2, "note 2")),
			"other value":     laketest.Delta(keyless, base, laketest.Change(-1, 1, nil)),
			"too many copies": laketest.Delta(keyless, base, laketest.Change(-2, 1, "note 1")),
			"no base":         laketest.Delta(keyless, "", laketest.Change(-1, 1, "note 1")),
		} {
			_, err := writer.Stage(r.Context(), database, delta)
			require.ErrorIs(r, err, lake.ErrMissingRow, name)
		}
	})
}

func TestAFailedBatchLeavesNoFiles(t *testing.T) {
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		accounts, broken := laketest.Accounts(), errors.New("the log is gone")
		base := r.stage(writer, laketest.Delta(accounts, ""))
		delta := laketest.Delta(accounts, base)
		delta.Changes = func(yield func(catalog.Change, error) bool) {
			_ = yield(laketest.Change(5, 1, strings.Repeat("x", 8<<20)), nil) && yield(catalog.Change{}, broken)
		}
		_, err := writer.Stage(r.Context(), database, delta)
		require.ErrorIs(r, err, broken)
		kept := strings.TrimPrefix(base, "file://")
		require.NoError(r, filepath.WalkDir(filepath.Join(kept, "../../../.."), func(path string, entry fs.DirEntry, err error) error {
			require.True(r, entry.IsDir() || path == kept, path)
			return err
		}))
	})
}

func TestDraftsOfOneBaseDoNotMeet(t *testing.T) {
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		accounts := laketest.Accounts(0)
		base := laketest.Write(r, r.lake, laketest.Delta(accounts, "", laketest.Range(1, 0, 3)...))
		locations := make([]string, 3)
		var group errgroup.Group
		for id := range locations {
			group.Go(func() (err error) {
				locations[id], err = writer.Stage(r.Context(), database, laketest.Delta(accounts, base, laketest.Range(-1, id, id+1)...))
				return err
			})
		}
		require.NoError(r, group.Wait())
		for id, location := range locations {
			require.Equal(r, laketest.Texts(slices.Delete(rowsOf(laketest.Range(1, 0, 3)...), id, id+1)), r.lookup(r, accounts, location, nil))
		}
	})
}

func TestLargeBatches(t *testing.T) {
	const rows = 150_000 // More than one file holds, and more than one search for removed rows.
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		accounts := laketest.Accounts()
		changes := func(copies int64, step int) func(func(catalog.Change, error) bool) {
			return func(yield func(catalog.Change, error) bool) {
				for id := 0; id < rows && yield(laketest.Change(copies, id, fmt.Sprintf("%0230d", id*id)), nil); {
					id += step
				}
			}
		}
		base := r.stage(writer, catalog.Delta{Table: accounts, Rebuild: true, Changes: changes(1, 1)})
		data, _ := laketest.Files(r.T, r.lake, accounts, base)
		for _, about := range data {
			reader, err := file.NewParquetReader(r.download(about.Location))
			require.NoError(r, err)
			require.Less(r, reader.RowGroup(0).NumRows(), int64(rows/2))
		}
		thinned := r.stage(writer, catalog.Delta{Table: accounts, Base: catalog.Version{Location: base}, Changes: changes(-1, 3)})
		seen := map[string]bool{}
		require.NoError(r, r.lake.Lookup(r.Context(), accounts, thinned, nil, nil, func(row catalog.Row) error {
			require.False(r, seen[row[0].Text])
			seen[row[0].Text] = true
			return nil
		}))
		for id := range rows {
			require.Equal(r, id%3 != 0, seen[fmt.Sprint(id)])
		}
	})
}

func TestWideTableWithNoKey(t *testing.T) {
	eachWriter(t, func(r *rig, writer lakewriter.Writer) {
		wide, row := &catalog.Table{Name: "wide"}, catalog.Row{}
		for i := range 120 {
			d := domains[i%len(domains)]
			wide.Columns, row = append(wide.Columns, laketest.Column(fmt.Sprint("c", i), d.Type)), append(row, catalog.Value{Text: d.values[1]})
		}
		base := laketest.Write(r, r.lake, laketest.Delta(wide, "", catalog.Change{Row: row, Copies: 2}))
		thinned := r.stage(writer, laketest.Delta(wide, base, catalog.Change{Row: row, Copies: -1}))
		require.Equal(r, laketest.Texts([]catalog.Row{row}), r.lookup(r, wide, thinned, nil))
	})
}

func TestOddFloatsAreNeverPruned(t *testing.T) {
	r := newRig(t, lake.Config{}).withTrino()
	floats := &catalog.Table{Name: "floats", Columns: []catalog.Column{laketest.Column("x", laketest.Type(pgtype.Float8OID))}}
	location := r.stage(r.writers[0], laketest.Delta(floats, ""))
	for _, writer := range r.writers {
		location = r.stage(writer, laketest.Delta(floats, location, laketest.Change(1, "-0")))
		location = r.stage(writer, laketest.Delta(floats, location, laketest.Change(1, "NaN"), laketest.Change(1, 1)))
	}
	for _, on := range r.engines {
		for condition, want := range map[string]int{"x = 0e0": 2, "x >= 0e0 AND x <= 1e0": 4, "x <> 1e0": 4} {
			var rows []catalog.Row
			require.NoError(t, on.Scan(t.Context(), rewrite.Scan{
				SQL:    "SELECT x FROM hybrid_input_0 WHERE " + condition,
				Inputs: []rewrite.Input{{Table: floats, Columns: []int{0}}}, Columns: []catalog.Type{floats.Columns[0].Type},
			}, map[int64]catalog.Delta{0: laketest.Delta(floats, location)}, laketest.Collect(&rows)))
			require.Len(t, rows, want, "%s on %s", condition, on.Dialect())
		}
	}
}

// churn updates a few random rows with each batch, and returns the rows at the end.
func churn(batches int, write func(catalog.Delta) string) (location string, rows []catalog.Row) {
	accounts, random := laketest.Accounts(0), rand.New(rand.NewPCG(1, 2))
	rows = rowsOf(laketest.Range(1, 0, 1000)...)
	location = write(laketest.Delta(accounts, "", laketest.Range(1, 0, len(rows))...))
	for batch := range batches {
		var changes []catalog.Change
		for _, id := range random.Perm(len(rows))[:5] {
			changes = append(changes, catalog.Change{Row: rows[id], Copies: -1}, laketest.Change(1, id, batch))
			rows[id] = laketest.Row(id, batch)
		}
		location = write(laketest.Delta(accounts, location, changes...))
	}
	return location, rows
}

func (r *rig) requireTidy(location string) {
	data, deletes := laketest.Files(r.T, r.lake, laketest.Accounts(0), location)
	require.Less(r, len(data), 32)
	require.Less(r, len(deletes), 32)
	metadata := r.metadata(location)
	require.LessOrEqual(r, len(metadata.Snapshots()), 22)
	manifests, err := metadata.CurrentSnapshot().Manifests(icebergio.LocalFS{})
	require.NoError(r, err)
	require.LessOrEqual(r, len(manifests), 20)
}

func TestNativeFlushesStayTidy(t *testing.T) {
	r := newRig(t, lake.Config{})
	location, rows := churn(150, func(delta catalog.Delta) string {
		location := r.stage(r.writers[0], delta)
		r.requireTidy(location)
		return location
	})
	r.withTrino().requireRows(t, laketest.Accounts(0), location, rows)
	require.Equal(t, laketest.Texts(rows), r.outside(laketest.Accounts(0), location))
}

func TestTrinoTidiesUp(t *testing.T) {
	const large, small = 1000, 40
	r, accounts := newRig(t, lake.Config{}).withTrino(), laketest.Accounts(0)
	location := laketest.Write(t, r.lake, laketest.Delta(accounts, "", laketest.Range(1, 0, large)...))
	// Both writers delete from the large file and from a small one. Rewriting only the small ones must lose no delete.
	for i, writer := range r.writers {
		location = laketest.Write(t, r.lake, laketest.Delta(accounts, location, laketest.Range(1, large+3*i, large+3*i+3)...))
		removals := slices.Concat(laketest.Range(-1, i, i+1), laketest.Range(-1, large+3*i, large+3*i+1))
		location = r.stage(writer, laketest.Delta(accounts, location, removals...))
	}
	for id := large + 6; id < large+small; id++ {
		location = laketest.Write(t, r.lake, laketest.Delta(accounts, location, laketest.Range(1, id, id+1)...))
	}
	batch := laketest.Delta(accounts, location, laketest.Range(1, large+small, large+small+1)...)
	rows := rowsOf(slices.Concat(laketest.Range(1, 2, large), laketest.Range(1, large+1, large+3), laketest.Range(1, large+4, large+small+1))...)
	tidied := r.stage(r.writers[1], batch)
	r.requireRows(t, accounts, tidied, rows)
	r.requireTidy(tidied)
	data, deletes := laketest.Files(t, r.lake, accounts, tidied)
	require.Len(t, data, 2)
	require.Less(t, len(deletes), 4)
}

func BenchmarkNativeFlush(b *testing.B) {
	writer := lakewriter.Native(laketest.Open(b, lake.Config{}))
	churn(b.N, func(delta catalog.Delta) string {
		location, err := writer.Stage(b.Context(), database, delta)
		require.NoError(b, err)
		return location
	})
}
