package catalog

import (
	"context"
	_ "embed"
	"slices"

	"github.com/jackc/pgx/v5"
)

var (
	//go:embed sql/directory.sql
	directoryQuery string
	//go:embed sql/side_effects.sql
	sideEffectsQuery string
)

// A Reach says what a relation's name may lead to. The greater includes the lesser.
type Reach int

// The reaches.
const (
	Plain    Reach = iota
	Resident       // a hybrid table that has never evicted a row
	Cold           // a hybrid table that has stubs
)

// A Directory lists the names in a database that may lead to a hybrid table, in whichever schema.
// A statement that holds none of them needs no planning.
type Directory struct {
	Names map[string]Reach
	// ColdTables holds the IDs of the tables that have stubs, in order.
	ColdTables []int64
	// Deallocates says that some function may drop a session's prepared statements, unseen by the proxy.
	Deallocates bool
	// Defines says the same of running DDL, and SwitchesNames of changing the session's search_path or its role.
	Defines, SwitchesNames bool
}

// ReadDirectory reads the directory as last committed.
func ReadDirectory(ctx context.Context, conn *pgx.Conn) (Directory, error) {
	directory := Directory{Names: map[string]Reach{}, ColdTables: []int64{}}
	var (
		name    string
		tableID int64
		cold    bool
	)
	rows, _ := conn.Query(ctx, directoryQuery) // ForEachRow reports the error.
	_, err := pgx.ForEachRow(rows, []any{&name, &tableID, &cold}, func() error {
		reach := Resident
		if cold {
			reach = Cold
			directory.ColdTables = append(directory.ColdTables, tableID)
		}
		directory.Names[name] = max(directory.Names[name], reach)
		return nil
	})
	if err == nil && len(directory.Names) > 0 {
		err = conn.QueryRow(ctx, sideEffectsQuery).Scan(&directory.Deallocates, &directory.Defines, &directory.SwitchesNames)
	}
	slices.Sort(directory.ColdTables)
	directory.ColdTables = slices.Compact(directory.ColdTables)
	return directory, err
}
