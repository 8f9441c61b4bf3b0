package datafile

import (
	"maps"

	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// Adopt describes a file that another writer made as one of an unpartitioned table, with an outline.
// The contents hold all its rows, but need only the fields by which it is sorted and searched.
func (c Contents) Adopt(theirs iceberg.DataFile, weight int64) (iceberg.DataFile, error) {
	m := newMetrics()
	maps.Copy(m.values, theirs.ValueCounts())
	maps.Copy(m.nulls, theirs.NullValueCounts())
	maps.Copy(m.nans, theirs.NaNValueCounts())
	maps.Copy(m.lowers, theirs.LowerBoundValues())
	maps.Copy(m.uppers, theirs.UpperBoundValues())
	rows := c.Order()
	for i, field := range c.Fields {
		if field.Type.Kind == catalog.UUID {
			m.add(summarize(field, c.Vectors[i], rows))
		}
	}
	c.outline(rows, weight).record(m)
	return m.describe(theirs.FilePath(), iceberg.EntryContentData, Partition{Spec: *iceberg.UnpartitionedSpec}, theirs.Count(), theirs.FileSizeBytes())
}
