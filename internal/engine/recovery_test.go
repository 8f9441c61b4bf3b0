package engine_test

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
)

// negateChunkSize flips the sign bit of the first column's size in the footer.
func negateChunkSize(t *testing.T, content []byte) {
	const nextFieldIsInt64 = 0x16 // In Thrift's compact protocol.
	reader, err := file.NewParquetReader(bytes.NewReader(content))
	require.NoError(t, err)
	chunk, err := reader.MetaData().RowGroup(0).ColumnChunk(0)
	require.NoError(t, err)
	before := append(binary.AppendVarint(nil, chunk.TotalUncompressedSize()), nextFieldIsInt64)
	at := bytes.Index(content, binary.AppendVarint(before, chunk.TotalCompressedSize()))
	require.Positive(t, at)
	content[at+len(before)] ^= 1
}

func TestAnInternalErrorFailsOnlyItsOwnScan(t *testing.T) {
	const rows = 1000
	r := limitedRig(t, rows, engine.Limits{Concurrency: 2})
	broken, accounts := *r, r.delta.Table
	spoil := func(content []byte) { negateChunkSize(t, content) }
	broken.delta = laketest.Delta(accounts, laketest.WriteSpoiled(t, r.lake, accounts, spoil, laketest.Range(1, 0, rows)...))

	finish := r.hold()
	for range 2 {
		err := broken.run(t.Context(), "SELECT sum(id) FROM $0", laketest.Collect(new([]catalog.Row)), pgtype.NumericOID)
		require.ErrorContains(t, err, "INTERNAL Error")
		require.Equal(t, []catalog.Row{laketest.Row(rows - 1)}, r.rows("SELECT max(id) FROM $0", pgtype.Int8OID))
	}
	require.Equal(t, rows*rows, finish())
}
