package lakewriter

import (
	"context"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// A Writer writes versions of tables. Each kind carries on from the other's. It is safe for concurrent use.
type Writer interface {
	// Stage writes the delta on top of its base and returns the new metadata location, whose files are durable.
	// No reader sees it until the ledger points there, so it is safe to call again.
	//
	// A rebuild with no base creates the table. One with a base replaces the rows and columns, and keeps the table's
	// UUID. A removed row that is not in the base is an error.
	Stage(ctx context.Context, database string, delta catalog.Delta) (location string, err error)
	// Rewrite writes the new files of a compaction.
	Rewrite(ctx context.Context, database string, job *lake.Rewrite) error
}
