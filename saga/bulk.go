package saga

import (
	"context"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// actInBulk serves the SQL that moves whole tables: hybrid.load, hybrid.as_of and hybrid.create_branch.
func (l *Link) actInBulk(n note) error {
	type replier = func(string) error
	d, answer := l.db, func(work answerer) { l.mailbox.answer(n.Nonce, work) }
	switch n.Kind {
	case "prepare_load":
		l.relied.Store(nil) // The caller's own statement is past planning.
		return with(n, func(table int64) {
			answer(func(ctx context.Context, reply replier) error { return d.prepareLoad(ctx, table, reply) })
		})
	case "stage":
		l.mailbox.reset()
		arrived := l.scans.takeArrived()
		if len(arrived) != 1 {
			closeAll(arrived)
			return errors.New("one table must come before it")
		}
		answer(func(ctx context.Context, reply replier) error {
			defer closeAll(arrived)
			crashpoint.LoadChecked.Pass()
			location, err := d.Writer.Stage(ctx, d.name, arrived[0].delta())
			if err != nil {
				return err
			}
			crashpoint.LoadStaged.Pass()
			return reply(location)
		})
		return nil
	case "read_version":
		return with(n, func(of deltaHeader) {
			answer(func(ctx context.Context, reply replier) error {
				return d.Lake.Lookup(ctx, of.Table, of.Base.Location, nil, nil, func(row catalog.Row) error { return reply(row.Image()) })
			})
		})
	case "find_staged":
		return with(n, func(name [2]string) {
			answer(func(ctx context.Context, reply replier) error { return d.findStaged(ctx, name[0], name[1], reply) })
		})
	default:
		return with(n, func(location string) {
			answer(func(ctx context.Context, reply replier) error { return d.readStaged(ctx, location, reply) })
		})
	}
}

// prepareLoad gives a table its stubs and its guard, or replies with the reason why it may have none.
func (d *database) prepareLoad(ctx context.Context, table int64, reply func(string) error) error {
	if err := d.flushNow(ctx, []int64{table}); err != nil {
		return err
	}
	evictions, err := d.evictions(ctx, []int64{table}, evictDelay)
	if err != nil || len(evictions) == 0 {
		return err
	}
	e := evictions[0]
	if e.limit < 0 {
		return reply("--resident-rows is -1")
	}
	if err = e.begin(ctx); isContention(err) {
		return e.timedOut(ctx)
	}
	return err
}

// findStaged replies with the table's location and each column's name and type, or with nothing if there is no such table.
func (d *database) findStaged(ctx context.Context, namespace, name string, reply func(string) error) error {
	location, columns, err := d.Lake.FindStaged(ctx, namespace, name)
	if err != nil || location == "" {
		return err
	}
	err = reply(location)
	for _, column := range columns {
		err = errors.Join(err, reply(printable(column.Name)), reply(column.Declared))
	}
	return err
}

func (d *database) readStaged(ctx context.Context, location string, reply func(string) error) error {
	return d.Lake.ReadStaged(ctx, location, func(row catalog.Row) error {
		image := row.Image()
		if !utf8.ValidString(image) || strings.ContainsRune(image, 0) {
			const notInRepertoire = "22021"
			return pgerr.New(notInRepertoire, "the staged table holds text that is not UTF-8, or has a zero byte").
				WithDetail("The row begins %.200q.", image)
		}
		return reply(image)
	})
}
