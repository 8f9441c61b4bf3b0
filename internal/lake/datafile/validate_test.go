package datafile

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/iceberg-go"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

func encodeTexts(t *testing.T, field Field, rows int, text func(row int) string) ([]byte, iceberg.DataFile) {
	vector := cell.NewVector(field.Type, 0)
	for row := range rows {
		value, _ := field.Type.AppendText(nil, text(row))
		vector.Append(value)
	}
	contents := Contents{Fields: []Field{field}, Vectors: []*cell.Vector{vector}}
	content, entry, err := contents.Encode("file:///a.parquet", Partition{Spec: *iceberg.UnpartitionedSpec}, contents.Order())
	require.NoError(t, err)
	return content, entry
}

func validate(content []byte, entry iceberg.DataFile, field Field) error {
	return Validate(io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))), entry, []Field{field})
}

// The proxy's own reader needs neither of these, and DuckDB answers wrongly if they are false.
func TestValidateCoversWhatOnlyEnginesRead(t *testing.T) {
	note := Field{ID: 1, Name: "note", Type: cell.String}
	content, entry := encodeTexts(t, note, 900, func(row int) string { return fmt.Sprint("note ", 100+row) })
	require.NoError(t, validate(content, entry, note))
	content[bytes.Index(content, []byte("note 999"))] ^= 2 // The first is in the page's header.
	require.ErrorContains(t, validate(content, entry, note), "statistics of a page")

	amount := Field{ID: 1, Name: "amount", Type: cell.Type{Kind: catalog.Decimal, Precision: 9, Scale: 2}}
	content, entry = encodeTexts(t, amount, 10, func(row int) string { return fmt.Sprint(row, ".25") })
	require.NoError(t, validate(content, entry, amount))
	// After the name come the converted type's tag and value, and the scale's.
	afterName := bytes.Index(content, []byte(amount.Name)) + len(amount.Name)
	for offset, bit := range map[int]byte{0: 1, 3: 2} {
		damaged := slices.Clone(content)
		damaged[afterName+offset] ^= bit
		require.ErrorContains(t, validate(damaged, entry, amount), "another type")
	}
}

func TestEveryBlockIsChecked(t *testing.T) {
	for _, size := range []int{1, minBlockBytes, minBlockBytes + 1, minBlockBytes * maxBlocks, minBlockBytes*maxBlocks + 1} {
		content := bytes.Repeat([]byte("0123456"), size)[:size]
		checksums, err := ComputeChecksums(bytes.NewReader(content), int64(size))
		require.NoError(t, err)
		require.LessOrEqual(t, checksums.Bytes(), 1024)
		read, err := io.ReadAll(checksums.Checked(bytes.NewReader(content)))
		require.NoError(t, err)
		require.True(t, bytes.Equal(content, read))
		for _, offset := range []int{0, size / 2, size - 1} {
			damaged := slices.Clone(content)
			damaged[offset] ^= 1
			_, err := checksums.Checked(bytes.NewReader(damaged)).ReadAt(make([]byte, 1), int64(offset))
			require.ErrorIs(t, err, ErrDamaged)
			require.ErrorIs(t, checksums.CheckAll(bytes.NewReader(damaged)), ErrDamaged)
		}
		require.Error(t, checksums.CheckAll(bytes.NewReader(content[1:])))
		require.ErrorIs(t, checksums.CheckAll(bytes.NewReader(append(content, 0))), ErrDamaged)
	}
}

func TestAScanChecksItsOwnColumnsAndNoOthers(t *testing.T) {
	const rows = 2*MaxGroupRows + 5
	contents, random := Contents{Key: []int{0}}, rand.New(rand.NewPCG(1, 2))
	for id := 1; id <= 3; id++ {
		vector := cell.NewVector(cell.Long, 0)
		for range rows {
			vector.Append(cell.Long.AppendInt(nil, random.Int64()))
		}
		contents.Fields, contents.Vectors = append(contents.Fields, Field{ID: id, Name: fmt.Sprint("c", id), Type: cell.Long}), append(contents.Vectors, vector)
	}
	content, entry, err := contents.Encode("file:///a.parquet", Partition{Spec: *iceberg.UnpartitionedSpec}, contents.Order())
	require.NoError(t, err)
	checksums, file := ChecksumsOf(entry), bytes.NewReader(content)
	require.NoError(t, Validate(checksums.Checked(file), entry, contents.Fields))
	footer, err := ReadFooter(checksums.Checked(file))
	require.NoError(t, err)
	blocks, err := ReadBlockMap(file, checksums)
	require.NoError(t, err)
	checkWithFlip := func(offset int64, fieldIDs ...int) error {
		content[offset] ^= 1
		defer func() { content[offset] ^= 1 }()
		return blocks.Check(file, fieldIDs)
	}
	for _, chunk := range footer.extents() {
		require.ErrorIs(t, checkWithFlip(chunk.start, chunk.field), ErrDamaged)
		require.ErrorIs(t, checkWithFlip(chunk.end-1, chunk.field), ErrDamaged)
		if chunk.end-chunk.start > 4*minBlockBytes {
			require.NoError(t, checkWithFlip((chunk.start+chunk.end)/2, chunk.field%3+1))
		}
	}
	for _, group := range footer.metadata.RowGroups {
		require.ErrorIs(t, checkWithFlip(group.Columns[0].MetaData.GetBloomFilterOffset()+20), ErrDamaged)
	}
	require.ErrorIs(t, checkWithFlip(int64(len(content))-20), ErrDamaged)
}

func TestValidatePassesAChunkThatOutgrowsItsDictionary(t *testing.T) {
	note := Field{ID: 1, Name: "note", Type: cell.String}
	for _, width := range []int{100, 3000, 5000} {
		content, entry := encodeTexts(t, note, 3_000_000/width+2*minDictionaryRows, func(row int) string {
			if row < minDictionaryRows {
				return "the same"
			}
			return fmt.Sprintf("%0*d", width-row%2*90, row*7919%10007)
		})
		require.NoError(t, validate(content, entry, note), width)
	}
}
