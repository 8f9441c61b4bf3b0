package lake

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

var (
	//go:embed sql/note_folder.sql
	noteFolderSQL string
	//go:embed sql/list_databases.sql
	listDatabasesSQL string
	//go:embed sql/record_usage.sql
	recordUsageSQL string
	//go:embed sql/record_silence.sql
	recordSilenceSQL string
	//go:embed sql/forget_databases.sql
	forgetDatabasesSQL string
)

// A Database is one on the catalog's server. Its name may pass to another at any moment.
type Database struct {
	OID  uint32
	Name string
}

// A Usage is what one database needs of the lake. Its times are Postgres's.
type Usage struct {
	// Horizon is a time before which nobody reads or began to write, but for the writes that Tables gives.
	Horizon time.Time    `json:"horizon"`
	Tables  []TableUsage `json:"tables"`
}

// A TableUsage is what one table needs.
type TableUsage struct {
	// Current holds the versions that outside readers may see, whose older snapshots must be readable too.
	Current []string `json:"current"`
	// Past holds enough other versions to list each needed file that was written before the horizon.
	Past []string `json:"past"`
	// Writing is the earliest time at which a write that is under way may have begun, and never after the horizon.
	Writing time.Time `json:"writing"`
}

// Ask returns a database's usage. Whatever it leaves out, the database must never need again.
type Ask func(context.Context, Database) (Usage, error)

// A census holds what the databases that have answered need of each folder, by the folder's name.
type census map[string]*folderUsage

type folderUsage struct {
	TableUsage
	heard map[uint32]bool
}

// folderOf returns the folder of a metadata file, and the folder's name, which is the same however it is spelled.
func folderOf(location string) (folder, name string) {
	folder = location[:max(0, strings.LastIndex(location, metadataFolder+"/"))]
	return folder, path.Base(folder)
}

// noteFolder comes before a folder's first file, so that one which no ledger ever reaches is cleaned up too.
func (l *Lake) noteFolder(ctx context.Context, database, folder string) error {
	if _, err := l.postgres.Exec(ctx, noteFolderSQL, path.Base(folder), folder, database); err != nil {
		return fmt.Errorf("note a new folder: %w", err)
	}
	return nil
}

// takeCensus asks every database, until no new one has appeared: a copy needs what its origin needed a moment before.
// Silent holds the errors of those that did not answer.
func (l *Lake) takeCensus(ctx context.Context, ask Ask) (c census, silent, err error) {
	const maxRounds = 8
	c = census{}
	outcomes := map[uint32]error{}
	for range maxRounds {
		rows, _ := l.postgres.Query(ctx, listDatabasesSQL)
		databases, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Database])
		if err != nil {
			return nil, nil, err
		}
		known := len(outcomes)
		for _, database := range databases {
			if _, asked := outcomes[database.OID]; asked {
				continue
			}
			var usage Usage
			if usage, outcomes[database.OID] = ask(ctx, database); outcomes[database.OID] == nil {
				if err := l.recordUsage(ctx, c, database.OID, usage); err != nil {
					return nil, nil, err
				}
			}
		}
		if len(outcomes) == known {
			silent, err = l.closeCensus(ctx, databases, outcomes)
			return c, silent, err
		}
	}
	return nil, nil, errors.New("databases are being created too fast to ask them all")
}

func (l *Lake) recordUsage(ctx context.Context, c census, database uint32, usage Usage) error {
	used, unborn := map[string]string{}, usage.Horizon
	for _, table := range usage.Tables {
		if len(table.Current) == 0 && table.Writing.Before(unborn) {
			unborn = table.Writing
		}
		for i, location := range slices.Concat(table.Current, table.Past) {
			folder, name := folderOf(location)
			used[name] = folder
			if c[name] == nil {
				c[name] = &folderUsage{TableUsage{Writing: table.Writing}, map[uint32]bool{}}
			}
			f := c[name]
			if f.heard[database] = true; table.Writing.Before(f.Writing) {
				f.Writing = table.Writing
			}
			if i < len(table.Current) {
				f.Current = append(f.Current, location)
			} else {
				f.Past = append(f.Past, location)
			}
		}
	}
	var names, folders []string
	for name, folder := range used {
		names, folders = append(names, name), append(folders, folder)
	}
	_, err := l.postgres.Exec(ctx, recordUsageSQL, database, names, folders, unborn)
	return err
}

func (l *Lake) closeCensus(ctx context.Context, living []Database, outcomes map[uint32]error) (silent, err error) {
	for _, database := range living {
		if failure := outcomes[database.OID]; failure != nil {
			silent = errors.Join(silent, fmt.Errorf("the folders that database %q may use stay as they are: %w", database.Name, failure))
			if _, err := l.postgres.Exec(ctx, recordSilenceSQL, database.OID); err != nil {
				return nil, err
			}
		}
	}
	_, err = l.postgres.Exec(ctx, forgetDatabasesSQL, slices.Collect(maps.Keys(outcomes)))
	return silent, err
}
