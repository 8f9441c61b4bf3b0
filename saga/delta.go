package saga

import (
	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/spool"
)

// A spooledDelta is a catalog.Delta as it arrives from Postgres.
type spooledDelta struct {
	header  deltaHeader
	changes *spool.Spool // of images and their copies
}

type deltaHeader struct {
	Table   *catalog.Table  `json:"table"`
	Base    catalog.Version `json:"base"`
	Rebuild bool            `json:"rebuild"`
}

func newSpooledDelta(dir string) *spooledDelta { return &spooledDelta{changes: spool.New(dir)} }

func (s *spooledDelta) delta() catalog.Delta {
	changes := func(yield func(catalog.Change, error) bool) {
		for record, err := range s.changes.All() {
			change := catalog.Change{Copies: record.Number}
			if err == nil {
				change.Row, err = catalog.ParseRow(record.Text, len(s.header.Table.Columns))
			}
			if !yield(change, err) || err != nil {
				return
			}
		}
	}
	return catalog.Delta{Table: s.header.Table, Base: s.header.Base, Rebuild: s.header.Rebuild, Changes: changes}
}

func (s *spooledDelta) close() { s.changes.Close() }
