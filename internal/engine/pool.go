package engine

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
)

// A pool lends each running scan a DuckDB of its own, and has the other scans wait. DuckDB's limits hold for a whole
// database, and an internal error puts a whole database out of use, so scans that shared one would fail together.
type pool struct {
	// idle holds every slot that is not on loan.
	idle chan *slot
}

// A slot is room for one scan. Its database is opened on first use.
type slot struct {
	share       share
	spillFolder string
	database    *duckDB
}

// newPool opens one database, to show that it can.
func newPool(folder string, limits Limits) (*pool, error) {
	p := &pool{idle: make(chan *slot, limits.Concurrency)}
	for i := range limits.Concurrency {
		p.idle <- &slot{share: limits.share(), spillFolder: filepath.Join(folder, "spill-"+strconv.Itoa(i))}
	}
	return p, p.use(context.Background(), func(*duckDB) error { return nil })
}

// use waits for a slot, in order of arrival, and lends its database.
func (p *pool) use(ctx context.Context, work func(*duckDB) error) error {
	var s *slot
	select {
	case s = <-p.idle:
		defer func() { p.idle <- s }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.database != nil && !s.database.works() {
		s.close()
	}
	if s.database == nil {
		var err error
		if s.database, err = openDuckDB(s.spillFolder, s.share); err != nil {
			return fmt.Errorf("cannot start the embedded engine: %w", err)
		}
	}
	return work(s.database)
}

func (s *slot) close() {
	if s.database != nil {
		s.database.close()
		s.database = nil
	}
}

// close waits for the scans that are running.
func (p *pool) close() {
	for range cap(p.idle) {
		(<-p.idle).close()
	}
}
