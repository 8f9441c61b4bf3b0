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
	//go:embed sql/overloads.sql
	overloadsQuery string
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
	// Overloads changes whenever a user's operator, function or type may have come to stand in for one of Postgres's.
	Overloads string

	// Deprecated: These are always false. Postgres checks what a plan assumes.
	Deallocates, Defines, SwitchesNames bool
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
		err = conn.QueryRow(ctx, overloadsQuery).Scan(&directory.Overloads)
	}
	slices.Sort(directory.ColdTables)
	directory.ColdTables = slices.Compact(directory.ColdTables)
	return directory, err
}
