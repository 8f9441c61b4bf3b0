package datafile

import (
	"maps"

	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// Adopt describes a file that another writer made as one of an unpartitioned table, with an outline.
// The contents hold all its rows, but need only the fields by which it is sorted and searched.
func (c Contents) Adopt(theirs iceberg.DataFile, weight int64) (iceberg.DataFile, error) {
	m := metricsOf(theirs)
	rows := c.Order()
	for i, field := range c.Fields {
		if field.Type.Kind == catalog.UUID {
			m.add(summarize(field, c.Vectors[i], rows))
		}
	}
	c.outline(rows, weight).record(m)
	return m.describe(theirs.FilePath(), iceberg.EntryContentData, Partition{Spec: *iceberg.UnpartitionedSpec}, theirs.Count(), theirs.FileSizeBytes())
}

// metricsOf copies a description's statistics, but for its sizes.
func metricsOf(file iceberg.DataFile) metrics {
	m := newMetrics()
	maps.Copy(m.values, file.ValueCounts())
	maps.Copy(m.nulls, file.NullValueCounts())
	maps.Copy(m.nans, file.NaNValueCounts())
	maps.Copy(m.lowers, file.LowerBoundValues())
	maps.Copy(m.uppers, file.UpperBoundValues())
	return m
}
