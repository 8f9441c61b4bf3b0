package lakewriter

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// A Ledger holds the location of one table.
type Ledger interface {
	// Location returns where the ledger points now.
	Location(ctx context.Context) (string, error)
	// Swap moves the ledger to the location that next makes of the present one. Flushes wait for it meanwhile.
	// If another writer gets there first, it calls next again.
	Swap(ctx context.Context, next func(location string) (string, error)) error
}

// A Compaction keeps the files of one table few, sorted and apart, one bounded rewrite at a time.
// It is for one goroutine.
type Compaction struct {
	Lake     *lake.Lake
	Writer   Writer
	Database string
	// Retention is how long a snapshot is listed once it is superseded.
	Retention time.Duration
	// Thorough leaves no dead row and no overlap among the files that the table had at the first step.
	// Otherwise a rewrite is done only when its gain is worth its cost.
	Thorough bool

	// mine holds the locations of the files that a thorough compaction works on, and whether it made them.
	// What is written after its start is left out, so that it ends.
	mine   map[string]bool
	tidied bool
	// A version that was found in order stays so until dueAt, if that is not zero.
	inOrder string
	dueAt   time.Time
}

// maxQuiet is how long a table must go unchanged before its small files are merged, unless the retention is shorter.
const maxQuiet = time.Minute

// Due says whether a step might find work in a version. It reads nothing.
func (c *Compaction) Due(location string) bool {
	return location != c.inOrder || !c.dueAt.IsZero() && time.Now().After(c.dueAt)
}

// Step does one rewrite, and says whether there may be more to do.
func (c *Compaction) Step(ctx context.Context, ledger Ledger) (more bool, err error) {
	location, err := ledger.Location(ctx)
	if err != nil {
		return false, err
	}
	survey, err := c.Lake.Survey(ctx, location)
	if err != nil {
		return false, err
	}
	quietAt, expiryAt := survey.Changed.Add(min(c.Retention, maxQuiet)), survey.Superseded.Add(c.Retention)
	quiet, expiring := !c.Thorough && time.Now().After(quietAt), !survey.Superseded.IsZero() && time.Now().After(expiryAt)
	var inputs []*lake.File
	for _, file := range (chooser{c.Lake.FileWeight(), c.Thorough, quiet}).choose(c.candidates(survey.Files)) {
		inputs = append(inputs, file.File)
	}
	mergeDeletes := quiet && survey.Scattered && len(inputs) == 0
	if len(inputs) == 0 && len(survey.Unchecked) == 0 && (c.tidied || !survey.Stale && !expiring && !mergeDeletes) {
		switch c.inOrder = location; {
		case !quiet:
			c.dueAt = quietAt
		case survey.Superseded.IsZero():
			c.dueAt = time.Time{}
		default:
			c.dueAt = expiryAt
		}
		return false, nil
	}
	job, err := c.Lake.Rewrite(ctx, location, inputs)
	if err != nil {
		return false, err
	}
	defer job.Close(ctx)
	job.MergeDeletes = mergeDeletes
	var (
		recorded int
		invalid  error
	)
	if len(inputs) > 0 {
		err = c.write(ctx, ledger, job)
	} else {
		recorded, invalid = job.RecordChecksums(ctx, survey.Unchecked)
	}
	if err == nil {
		err = c.commit(ctx, ledger, job)
	}
	if errors.Is(err, lake.ErrOvertaken) {
		return true, nil
	}
	if recorded == 0 { // A damaged file is reported once it holds up no sound one.
		err = errors.Join(err, invalid)
	}
	c.tidied = c.Thorough && len(inputs) == 0
	return c.Thorough || len(inputs) > 0 || mergeDeletes || recorded > 0, err
}

func (c *Compaction) candidates(files []lake.Surveyed) []lake.Surveyed {
	if !c.Thorough {
		return files
	}
	if c.mine == nil {
		c.mine = make(map[string]bool, len(files))
		for _, file := range files {
			c.mine[file.Location] = false
		}
	}
	for i, file := range files {
		if c.mine[file.Location] {
			files[i].Dead = 0
		}
	}
	return slices.DeleteFunc(files, func(file lake.Surveyed) bool {
		_, mine := c.mine[file.Location]
		return !mine
	})
}

func (c *Compaction) commit(ctx context.Context, ledger Ledger, job *lake.Rewrite) error {
	err := ledger.Swap(ctx, func(location string) (string, error) { return job.Commit(ctx, location, time.Now().Add(-c.Retention)) })
	if err == nil && c.Thorough {
		for _, file := range job.Outputs() {
			c.mine[file.Location] = true
		}
	}
	return err
}

func (c *Compaction) write(ctx context.Context, ledger Ledger, job *lake.Rewrite) error {
	// A flush that began before the files were claimed may yet fold them. Better to learn that before the work.
	if err := ledger.Swap(ctx, func(location string) (string, error) { return location, job.Check(ctx, location) }); err != nil {
		return err
	}
	if err := c.Writer.Rewrite(ctx, c.Database, job); err != nil {
		return err
	}
	crashpoint.CompactionWritten.Pass()
	// The second round finds what was removed during the first, so that flushes wait for still less.
	for range 2 {
		location, err := ledger.Location(ctx)
		if err == nil {
			err = job.CatchUp(ctx, location)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
