package datafile

import (
	"cmp"
	"io"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// A BlockMap says which blocks of a file an engine may read for each field, so that a scan of a few columns need not
// check the others. It is much smaller than the footer that it comes from.
type BlockMap struct {
	// Names holds, by their IDs, the names that the fields had when the file was written.
	Names map[int]string

	checksums Checksums
	fields    map[int]*roaring.Bitmap
	// shared holds the blocks with any byte outside the column chunks, such as the footer and the Bloom filters.
	shared *roaring.Bitmap
}

// ReadBlockMap reads and checks a file's footer.
func ReadBlockMap(file io.ReaderAt, checksums Checksums) (*BlockMap, error) {
	footer, err := ReadFooter(checksums.Checked(file))
	if err != nil {
		return nil, err
	}
	m := &BlockMap{Names: footer.names(), checksums: checksums, fields: map[int]*roaring.Bitmap{}, shared: roaring.New()}
	add := func(blocks *roaring.Bitmap, start, end int64) {
		start, end = max(start, 0), min(end, checksums.fileBytes)
		if size := checksums.blockBytes(); start < end {
			blocks.AddRange(uint64(start/size), uint64((end-1)/size+1))
		}
	}
	var covered int64
	for _, chunk := range footer.extents() {
		if m.fields[chunk.field] == nil {
			m.fields[chunk.field] = roaring.New()
		}
		add(m.fields[chunk.field], chunk.start, chunk.end)
		add(m.shared, covered, chunk.start)
		covered = chunk.end
	}
	add(m.shared, covered, checksums.fileBytes)
	return m, nil
}

// Check reads every block on which some fields depend.
func (m *BlockMap) Check(file io.ReaderAt, fieldIDs []int) error {
	blocks := m.shared.Clone()
	for _, id := range fieldIDs {
		if own := m.fields[id]; own != nil {
			blocks.Or(own)
		}
	}
	size, fileBytes := m.checksums.blockBytes(), m.checksums.fileBytes
	buffer := make([]byte, min(size, fileBytes))
	for block := range roaring.Values(blocks) {
		length := min(size, fileBytes-int64(block)*size)
		if err := m.checksums.readBlocks(file, buffer[:length], int64(block)); err != nil {
			return err
		}
	}
	return nil
}

// An extent is where a column chunk lies in the file.
type extent struct {
	field      int
	start, end int64
}

// extents returns those of all the chunks, in order.
func (f *Footer) extents() (extents []extent) {
	for _, group := range f.metadata.RowGroups {
		for id, column := range f.columns {
			chunk := group.Columns[column].MetaData
			start := chunk.DataPageOffset
			if dictionary := chunk.GetDictionaryPageOffset(); dictionary > 0 {
				start = min(start, dictionary)
			}
			extents = append(extents, extent{id, start, start + chunk.TotalCompressedSize})
		}
	}
	slices.SortFunc(extents, func(a, b extent) int { return cmp.Compare(a.start, b.start) })
	return extents
}
