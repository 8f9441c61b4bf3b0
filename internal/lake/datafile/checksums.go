package datafile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"

	"github.com/apache/iceberg-go"
)

// The stored form rests on these.
const (
	minBlockBytes = 16 << 10
	maxBlocks     = 256
)

// ErrDamaged says that a file is not as it was written.
var ErrDamaged = errors.New("the file is damaged")

func damage(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksums hold a CRC-32C of each block of a file. Parquet has none for its footer, page headers and Bloom filters, so
// these are kept in the file's entry in the manifest. The zero value stands for a file that has none.
type Checksums struct {
	fileBytes int64
	sums      []byte
}

// ChecksumsOf returns those in a manifest's entry.
func ChecksumsOf(file iceberg.DataFile) Checksums {
	return Checksums{fileBytes: file.FileSizeBytes(), sums: file.LowerBoundValues()[checksumsID]}
}

// ComputeChecksums reads a whole file, which must have that size.
func ComputeChecksums(file io.Reader, fileBytes int64) (Checksums, error) {
	c := Checksums{fileBytes: fileBytes}
	block := make([]byte, min(c.blockBytes(), fileBytes))
	for left := fileBytes; left > 0; left -= int64(len(block)) {
		block = block[:min(int64(len(block)), left)]
		if _, err := io.ReadFull(file, block); err != nil {
			return Checksums{}, fmt.Errorf("read its %d bytes: %w", fileBytes, err)
		}
		c.sums = binary.LittleEndian.AppendUint32(c.sums, crc32.Checksum(block, castagnoli))
	}
	more, err := io.Copy(io.Discard, file)
	if err == nil {
		err = c.CheckSize(fileBytes + more)
	}
	return c, err
}

// Missing says whether the file has no checksums.
func (c Checksums) Missing() bool { return len(c.sums) == 0 }

// Bytes returns the memory that they take.
func (c Checksums) Bytes() int { return len(c.sums) }

// blockBytes grows with the file, so that the checksums take a kilobyte at most.
func (c Checksums) blockBytes() int64 {
	size := int64(minBlockBytes)
	for size*maxBlocks < c.fileBytes {
		size *= 2
	}
	return size
}

// CheckSize refuses a file that has grown or shrunk.
func (c Checksums) CheckSize(actualBytes int64) error {
	if actualBytes != c.fileBytes {
		return damage("it has %d bytes, and was written with %d", actualBytes, c.fileBytes)
	}
	return nil
}

// CheckAll reads a whole file.
func (c Checksums) CheckAll(file io.Reader) error {
	actual, err := ComputeChecksums(file, c.fileBytes)
	if err == nil && !slices.Equal(actual.sums, c.sums) {
		return damage("it does not match its checksums")
	}
	return err
}

// readBlocks fills buffer from the start of a block to the end of one.
func (c Checksums) readBlocks(file io.ReaderAt, buffer []byte, first int64) error {
	offset := first * c.blockBytes()
	if n, err := file.ReadAt(buffer, offset); n < len(buffer) {
		return err
	}
	sums := c.sums[min(first*crc32.Size, int64(len(c.sums))):]
	for block := range slices.Chunk(buffer, int(c.blockBytes())) {
		if len(sums) < crc32.Size || binary.LittleEndian.Uint32(sums) != crc32.Checksum(block, castagnoli) {
			return damage("bytes %d to %d do not match their checksum", offset, offset+int64(len(block))-1)
		}
		sums = sums[crc32.Size:]
		offset += int64(len(block))
	}
	return nil
}

// Checked returns a view of a file that gives no byte before it has checked the block that holds it.
// It is for one goroutine.
func (c Checksums) Checked(file io.ReaderAt) *io.SectionReader {
	return io.NewSectionReader(&checkedFile{Checksums: c, file: file}, 0, c.fileBytes)
}

type checkedFile struct {
	Checksums
	file io.ReaderAt
	// held holds the last blocks read, from offset start, since neighbouring reads often share one.
	held  []byte
	start int64
}

func (f *checkedFile) ReadAt(buffer []byte, offset int64) (int, error) {
	end := offset + int64(len(buffer))
	if offset < f.start || end > f.start+int64(len(f.held)) {
		size := f.blockBytes()
		first, last := offset/size, (end-1)/size
		blocks := make([]byte, min((last+1)*size, f.fileBytes)-first*size)
		if err := f.readBlocks(f.file, blocks, first); err != nil {
			return 0, err
		}
		f.held, f.start = blocks, first*size
	}
	return copy(buffer, f.held[offset-f.start:]), nil
}

// AddTo returns a file's description with the checksums in it.
func (c Checksums) AddTo(file iceberg.DataFile, spec iceberg.PartitionSpec) (iceberg.DataFile, error) {
	m := metricsOf(file)
	maps.Copy(m.sizes, file.ColumnSizes())
	c.record(m)
	return m.describe(file.FilePath(), file.ContentType(), Partition{Spec: spec, Values: file.Partition()}, file.Count(), file.FileSizeBytes())
}

func (c Checksums) record(m metrics) { m.lowers[checksumsID] = c.sums }
