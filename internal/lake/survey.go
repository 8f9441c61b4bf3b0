package lake

import (
	"context"
	"slices"
	"time"

	"github.com/apache/iceberg-go/table"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// A Survey is what there is to know of a version in order to plan its compaction.
type Survey struct {
	Files []Surveyed
	// Unchecked holds the files of rows and of deletes that have no checksums.
	Unchecked []*File
	// Stale says that a file of deletes is mostly about files that are gone.
	Stale bool
	// Scattered says that a partition has several small files of deletes.
	Scattered bool
	// Changed is when the rows last changed, or zero if no snapshot tells.
	Changed time.Time
	// Superseded is when the oldest snapshot but the current one stopped being so. It is zero if there is none.
	Superseded time.Time
}

// Surveyed is a data file in a survey.
type Surveyed struct {
	*File
	// Sorted says that the file is in the table's order, so that First and Last compare with those of others.
	Sorted bool
	Dead   int64
}

// Survey reads a version's manifests and deletes.
func (l *Lake) Survey(ctx context.Context, location string) (Survey, error) {
	d, err := l.storedDraft(ctx, location)
	if err != nil {
		return Survey{}, err
	}
	survey := Survey{Scattered: len(l.scattered(d.base.deletes)) > 0}
	dead := map[string]int64{}
	for _, deletes := range d.base.deletes {
		found, err := l.positionsIn(ctx, deletes)
		if err != nil {
			return Survey{}, err
		}
		for location, set := range found {
			dead[location] += int64(set.GetCardinality())
		}
		survey.Stale = survey.Stale || stale(deletes, d.liveIn(found))
	}
	for _, file := range slices.Concat(d.base.data, d.base.deletes) {
		if file.checksums.Missing() {
			survey.Unchecked = append(survey.Unchecked, file)
		}
	}
	order := datafile.OrderName(d.layout.fields, d.layout.sortBy())
	for _, file := range d.base.data {
		survey.Files = append(survey.Files, Surveyed{File: file, Sorted: file.Order == order, Dead: min(dead[file.Location], file.Rows)})
	}
	for _, snapshot := range d.base.metadata.Snapshots() {
		at := time.UnixMilli(snapshot.TimestampMs)
		if (snapshot.Summary == nil || snapshot.Summary.Operation != table.OpReplace) && at.After(survey.Changed) {
			survey.Changed = at
		}
	}
	for _, at := range supersessions(d.base.metadata) {
		if survey.Superseded.IsZero() || at.Before(survey.Superseded) {
			survey.Superseded = at
		}
	}
	return survey, nil
}

func stale(deletes *File, live int64) bool { return 2*live < deletes.Rows }

// SmallFiles is how many small files are sure to fit in one.
const SmallFiles = 8

// scattered returns small files that can be merged into one for each partition.
func (l *Lake) scattered(files []*File) (chosen []*File) {
	partitions := map[string][]*File{}
	for _, file := range files {
		if file.Weight < l.fileWeight/SmallFiles {
			partitions[file.Partition] = append(partitions[file.Partition], file)
		}
	}
	for _, small := range partitions {
		if len(small) > 1 {
			chosen = append(chosen, small[:min(len(small), SmallFiles)]...)
		}
	}
	return chosen
}

// FileWeight returns the weight that a data file should have.
func (l *Lake) FileWeight() int64 { return l.fileWeight }
