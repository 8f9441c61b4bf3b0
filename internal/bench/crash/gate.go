package crash

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/internal/bench/site"
)

// Options are the gate's flags. A zero count stands for its default.
type Options struct {
	Seed     int     `placeholder:"N" help:"The crash gate's first seed (default 1)."`
	Seeds    int     `placeholder:"N" help:"How many seeds it runs (default 14, which reach every crash point)."`
	Crashes  int     `placeholder:"N" help:"Crashes under load in each seed (default 2). Some are followed by one during recovery."`
	Parallel int     `placeholder:"N" help:"Seeds that run at once, each on a private Postgres (default 1)."`
	Keep     bool    `help:"Leave each seed's database on --postgres."`
	Plant    []Plant `placeholder:"FAULT" enum:"lost,duplicate,torn,early" help:"Do damage that the oracle must report: lost, duplicate, torn or early."`
}

func (o *Options) complete(flags site.Flags) error {
	for count, usual := range map[*int]int{&o.Seed: 1, &o.Seeds: 14, &o.Crashes: 2, &o.Parallel: 1} {
		if *count < 0 {
			return errors.New("--seed, --seeds, --crashes and --parallel must not be negative")
		} else if *count == 0 {
			*count = usual
		}
	}
	switch {
	case o.Parallel > 1 && flags != site.Flags{}:
		return errors.New("--parallel needs private servers, since a proxy works on every database; leave out --postgres and --warehouse")
	case o.Keep && (flags.Postgres == "" || flags.Warehouse == ""):
		return errors.New("--keep needs --postgres and --warehouse, since private ones are removed")
	case strings.Contains(flags.Warehouse, "://"):
		return errors.New("the crash gate's Iceberg reader needs a folder as --warehouse")
	}
	return nil
}

// postgresSettings spare the disk. It is the proxy that dies, so Postgres never needs to read back what it synced.
var postgresSettings = map[string]string{"fsync": "off", "full_page_writes": "off", "deadlock_timeout": "200ms"}

// Run runs the seeds, and writes a line to progress for each. What they find is in the result: see Result.Err.
func Run(ctx context.Context, flags site.Flags, options Options, progress io.Writer) (Result, error) {
	if err := options.complete(flags); err != nil {
		return Result{}, err
	}
	var (
		result   = newResult(flags.Trino != "")
		began    = time.Now()
		taken    atomic.Int64
		counting sync.Mutex
	)
	workers, ctx := errgroup.WithContext(ctx)
	for range min(options.Parallel, options.Seeds) {
		workers.Go(func() (err error) {
			s, err := site.Open(ctx, flags, postgresSettings)
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, s.Close()) }()
			for n := int(taken.Add(1)); n <= options.Seeds; n = int(taken.Add(1)) {
				seed := options.Seed + n - 1
				report, err := try(ctx, s, newSchedule(seed, options.Crashes, flags.Trino != ""), options)
				if err != nil {
					return fmt.Errorf("seed %d: %w", seed, err)
				}
				counting.Lock()
				result.add(report)
				_, _ = fmt.Fprintln(progress, report)
				counting.Unlock()
			}
			return nil
		})
	}
	err := workers.Wait()
	result.Seconds = time.Since(began).Seconds()
	return result, err
}
