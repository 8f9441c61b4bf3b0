package saga

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

const (
	segments     = 4
	segmentBytes = 16 << 20
	// A segment that never fills is rotated at this interval, and dead proxies' rows are swept.
	quietRotationInterval = time.Minute
	// sealGrace is how long a snapshot has to read the log before its tail may be truncated.
	sealGrace = 10 * time.Second
)

// A rotator moves writers from one log segment to the next, and truncates those that the lake has consumed.
type rotator struct {
	*database
	seals   [segments]*seal
	sweptAt time.Time
}

// A seal records that a segment was found to be consumed.
type seal struct {
	rows int64
	xid  string
	at   time.Time
}

func (r *rotator) isDue() bool {
	ripe := slices.ContainsFunc(r.seals[:], func(s *seal) bool { return s != nil && time.Since(s.at) >= sealGrace })
	return ripe || r.logState.Load().bytes > 0 && time.Since(r.sweptAt) > quietRotationInterval
}

func (r *rotator) step(ctx context.Context) error {
	if log := r.logState.Load(); !r.isDue() && !log.hasOldSegments && log.bytes < segmentBytes/2 {
		return nil
	}
	minBytes := segmentBytes
	if time.Since(r.sweptAt) > quietRotationInterval {
		if _, err := r.pool.Exec(ctx, sweepQuery); err != nil {
			return err
		}
		minBytes, r.sweptAt = 1, time.Now()
	}
	return r.turn(ctx, minBytes, sealGrace)
}

func (r *rotator) turn(ctx context.Context, minBytes int, grace time.Duration) error {
	_, err := r.pool.Exec(ctx, "SELECT hybrid_store.rotate($1)", minBytes)
	for segment := 0; segment < segments && err == nil; segment++ {
		err = r.retire(ctx, segment, grace)
	}
	return err
}

func (r *rotator) retire(ctx context.Context, segment int, grace time.Duration) error {
	sealed := r.seals[segment]
	if sealed == nil {
		sealed = &seal{}
		err := r.pool.QueryRow(ctx, "SELECT rows, sealed_by::text FROM hybrid_store.seal($1)", segment).Scan(&sealed.rows, &sealed.xid)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		} else if err == nil {
			sealed.at, r.seals[segment] = time.Now(), sealed
			crashpoint.SegmentSealed.Pass()
		}
		return err
	}
	if time.Since(sealed.at) < grace {
		return nil
	}
	_, err := r.pool.Exec(ctx, "SELECT hybrid_store.truncate_segment($1, $2, $3::text::xid8)", segment, sealed.rows, sealed.xid)
	if isContention(err) { // An open transaction has written to it.
		return nil
	}
	crashpoint.SegmentTruncated.Pass()
	r.seals[segment] = nil
	return err
}

// emptyLog gives back the space of a large log now, at some risk that a scan which has just begun must be retried.
func (d *database) emptyLog(ctx context.Context) error {
	const worthBytes, grace = 1 << 20, 200 * time.Millisecond
	var bytes int64
	err := d.pool.QueryRow(ctx, "SELECT sum(hybrid_store.segment_bytes(n)) FROM generate_series(0, $1 - 1) n", segments).Scan(&bytes)
	r := &rotator{database: d}
	// If all segments are in use, the first two turns free one to rotate to.
	for turn := 0; turn < 4 && err == nil && bytes > worthBytes && sleep(ctx, grace); turn++ {
		err = r.turn(ctx, 1, 0)
	}
	return err
}
