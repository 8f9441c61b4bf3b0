package lake

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A restored or cloned Postgres shares its original's folders, and each would take the other's files for garbage.
// So every round of clean-up leaves a new beacon in the warehouse, which Postgres has recorded first. A standby knows
// its primary's beacons. A copy does not know those that came after it was made, nor its original the copy's.

const (
	beaconFolder = "/hybrid-beacons"
	beaconText   = "hybridproxy cleans up here, for the Postgres whose hybrid_catalog.collection names this folder.\n"
	// A listing is no snapshot, and could miss both a beacon that goes and the one that replaces it.
	beaconsKept = 10
)

//go:embed sql/add_beacon.sql
var addBeaconSQL string

type beacon struct {
	Number        int64
	Lineage, Name string
}

// findRivals returns the reason for each warehouse in which nothing may be deleted.
func (l *Lake) findRivals(ctx context.Context) (map[*warehouse]error, error) {
	rows, _ := l.postgres.Query(ctx, addBeaconSQL)
	latest, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[beacon])
	if err != nil {
		return nil, err
	}
	reasons := map[*warehouse]error{}
	for _, w := range l.warehouses {
		reasons[w] = l.moveBeacon(ctx, w, latest)
	}
	return reasons, nil
}

// moveBeacon fails if it finds one that this server never had. Its own stays even then, so that the rival stops too.
func (l *Lake) moveBeacon(ctx context.Context, w *warehouse, latest beacon) (rival error) {
	folder := w.Root + beaconFolder + "/" + latest.Lineage
	if err := w.Put(ctx, folder+"/"+latest.Name, []byte(beaconText)); err != nil {
		return err
	}
	err := w.Walk(ctx, folder, func(location string, _ time.Time) error {
		var older bool
		err := l.postgres.QueryRow(ctx, "SELECT number < $2 FROM hybrid_catalog.beacons WHERE name = $1", path.Base(location), latest.Number-beaconsKept).
			Scan(&older)
		if errors.Is(err, pgx.ErrNoRows) {
			rival = fmt.Errorf("another copy of this Postgres, a restored backup or its original, has used the warehouse; "+
				"nothing there is deleted until you retire one of the two and remove %s", folder)
			return nil
		} else if older {
			return w.Remove(ctx, location)
		}
		return err
	})
	return errors.Join(rival, err)
}

// explainLoss names the likely cause if a file that Postgres points at is not there.
func explainLoss(location string, err error) error {
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	const undefinedFile = "58P01"
	return fmt.Errorf("%w: %w", pgerr.New(undefinedFile, "the warehouse lacks %s", location).
		WithHint("A Postgres that is restored from a backup older than --retention needs the warehouse restored too."), fs.ErrNotExist)
}
