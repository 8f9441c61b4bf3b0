package datafile

import (
	"fmt"

	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// What Iceberg has no place for goes in a manifest's statistics, under the IDs of fields that no table has. Other
// readers pass over them as they do over those of dropped columns, and other writers keep them.
const (
	// uuidBoundsID plus a UUID field's own ID has its bounds, which Iceberg's Java library would take for signed.
	uuidBoundsID = 1 << 30
	rangeID      = uuidBoundsID - 1
	orderID      = uuidBoundsID - 2
	partitionID  = uuidBoundsID - 3
	// ScratchID is free for a field that one statement adds to its files.
	ScratchID   = uuidBoundsID - 4
	checksumsID = uuidBoundsID - 5

	maxKeyBytes = 128
)

// An Outline says where a file's rows lie in its table. A file that another writer made has the zero Outline.
type Outline struct {
	// Partition is the same for the files of one partition.
	Partition string
	// Order names the fields by which the rows are sorted.
	Order string
	// First and Last compare, as strings, like the first and last rows in that order. Long ones are cut short.
	First, Last string
	// Weight is the memory that the rows take.
	Weight int64
}

// OrderName returns the Order of rows that are sorted by some fields. It is not empty, even for none.
func OrderName(fields []Field, sortBy []int) string {
	ids := make([]int, len(sortBy))
	for i, position := range sortBy {
		ids[i] = fields[position].ID
	}
	return fmt.Sprint(ids)
}

// appendKey appends a row's values at some positions, in a form whose bytes sort as the values do.
func appendKey(key []byte, vectors []*cell.Vector, positions []int, row int) []byte {
	for _, position := range positions {
		if vectors[position].Null(row) {
			key = append(key, 0)
			continue
		}
		key = append(key, 1)
		for _, b := range []byte(vectors[position].At(row)) {
			if key = append(key, b); b == 0 {
				key = append(key, 0xFF)
			}
		}
		key = append(key, 0, 0)
	}
	return key
}

// OutlineOf returns the outline in a manifest's entry.
func OutlineOf(file iceberg.DataFile) Outline {
	lowers := file.LowerBoundValues()
	return Outline{
		Partition: string(lowers[partitionID]), Order: string(lowers[orderID]),
		First: string(lowers[rangeID]), Last: string(file.UpperBoundValues()[rangeID]), Weight: file.ColumnSizes()[rangeID],
	}
}

func (o Outline) record(m metrics) {
	m.lowers[rangeID], m.uppers[rangeID] = []byte(o.First[:min(len(o.First), maxKeyBytes)]), []byte(o.Last[:min(len(o.Last), maxKeyBytes)])
	m.lowers[orderID], m.sizes[rangeID] = []byte(o.Order), o.Weight
	if o.Partition != "" {
		m.lowers[partitionID] = []byte(o.Partition)
	}
}
