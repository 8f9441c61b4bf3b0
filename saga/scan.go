package saga

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/spool"
)

// A Scan runs the engine's parts of a statement, over the tables as the statement's own snapshot sees them.
type Scan func(ctx context.Context, deltas map[int64]catalog.Delta, emit func(part int, row catalog.Row) error) error

// ErrInconclusive marks a Scan's error as one that Postgres might not have had, so that Postgres must run the statement.
var ErrInconclusive = errors.New("the engine's limits are narrower than Postgres's")

// ErrAgain has a Scan's rows thrown away, and the Scan run once more.
var ErrAgain = errors.New("the scan must start over")

// scans is the state of the open transaction's scans.
type scans struct {
	offered map[int64]*offer
	// arriving holds the tables that the backend has sent for its next scan.
	arriving []*spooledDelta
}

type offer struct {
	run Scan
	// results holds each part's rows, from when the engine has run until Postgres has read them.
	results map[int]*spool.Spool
	fed     map[int]bool
}

type scanNote struct {
	ID       int64 `json:"id"`
	Part     int   `json:"part"`
	Required bool  `json:"required"`
}

// Offer lets hybrid_session.scan run a scan by that ID, until the transaction ends.
func (l *Link) Offer(id int64, scan Scan) {
	if l.scans.offered == nil {
		l.scans.offered = map[int64]*offer{}
	}
	l.scans.offered[id] = &offer{run: scan, results: map[int]*spool.Spool{}, fed: map[int]bool{}}
}

func (l *Link) actOnScan(n note) error {
	l.mailbox.reset() // From here on no other goroutine uses the scans.
	switch n.Kind {
	case "begin_scan":
		closeAll(l.scans.takeArrived())
		return nil
	case "delta":
		delta := newSpooledDelta(l.db.TempDir)
		l.scans.arriving = append(l.scans.arriving, delta)
		return with(n, func(header deltaHeader) { delta.header = header })
	case "changes":
		return l.receiveChanges(n)
	}
	return with(n, func(request scanNote) {
		offered, arrived := l.scans.offered[request.ID], l.scans.takeArrived()
		l.mailbox.answer(n.Nonce, func(ctx context.Context, reply func(string) error) error {
			defer closeAll(arrived)
			if offered == nil {
				return pgerr.Unsupported("there is no scan %d in this transaction", request.ID)
			} else if n.Kind == "feed" {
				return offered.feed(request.Part, reply)
			}
			err := offered.scan(ctx, arrived, l.db.TempDir)
			if err != nil && request.Required && !errors.Is(err, ErrInconclusive) {
				return err
			} else if err == nil || ctx.Err() != nil {
				return ctx.Err()
			}
			l.db.Log.Info().Err(err).Msg("a scan ran on Postgres, because the engine could not serve it")
			return reply("declined")
		})
	})
}

// receiveChanges reads what hybrid_store.send_changes encloses: each change's copies and image, between zero bytes.
func (l *Link) receiveChanges(n note) error {
	if len(l.scans.arriving) == 0 {
		return errors.New("no table came before it")
	}
	into := l.scans.arriving[len(l.scans.arriving)-1].changes
	for change := range strings.SplitSeq(string(n.enclosure), "\x00") {
		count, _, _ := strings.Cut(change, "(")
		copies, err := strconv.ParseInt(count, 10, 64)
		if err == nil {
			err = into.Append(spool.Record{Text: change[len(count):], Number: copies})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// scan finishes before Postgres reads a row, so that a failure of the engine can still be made good by Postgres.
func (o *offer) scan(ctx context.Context, arrived []*spooledDelta, tempDir string) error {
	o.close()
	deltas := map[int64]catalog.Delta{}
	for _, table := range arrived {
		deltas[table.header.Table.ID] = table.delta()
	}
	err := o.run(ctx, deltas, func(part int, row catalog.Row) error {
		if o.results[part] == nil {
			o.results[part] = spool.New(tempDir)
		}
		return o.results[part].Append(spool.Record{Text: row.Array()})
	})
	if errors.Is(err, ErrAgain) {
		return o.scan(ctx, arrived, tempDir)
	} else if err != nil {
		o.close()
	}
	return err
}

// feed frees the rows, or a long transaction would hoard them. Postgres keeps its own copy for a cursor to go over.
func (o *offer) feed(part int, reply func(string) error) error {
	if o.fed[part] {
		return errors.New("the rows of a scan were asked for twice")
	}
	rows := o.results[part]
	if o.fed[part] = true; rows == nil {
		return nil
	}
	defer rows.Close()
	delete(o.results, part)
	for record, err := range rows.All() {
		if err == nil {
			err = reply(record.Text)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *offer) close() {
	for _, result := range o.results {
		result.Close()
	}
	clear(o.results)
	clear(o.fed)
}

func (s *scans) takeArrived() []*spooledDelta {
	arrived := s.arriving
	s.arriving = nil
	return arrived
}

func (s *scans) clear() {
	for _, offered := range s.offered {
		offered.close()
	}
	s.offered = nil
	closeAll(s.takeArrived())
}

func closeAll(deltas []*spooledDelta) {
	for _, delta := range deltas {
		delta.close()
	}
}
