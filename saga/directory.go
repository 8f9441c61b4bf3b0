package saga

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// hearOfDDL acts on a notification whose payload begins with "catalog".
func (d *database) hearOfDDL(ctx context.Context, _ string) error { return d.refresh(ctx) }

// deliverAnnouncements tells every proxy of the DDL whose own transaction could not, because it might have been prepared.
func (d *database) deliverAnnouncements(ctx context.Context) error {
	_, err := d.pool.Exec(ctx, "SELECT hybrid_store.deliver_announcements()")
	return err
}

// refresh replaces the directory.
func (d *database) refresh(ctx context.Context) error {
	d.refreshing.Lock()
	defer d.refreshing.Unlock()
	return d.reservedPool.AcquireFunc(ctx, func(conn *pgx.Conn) error {
		directory, err := catalog.ReadDirectory(ctx, conn)
		if err == nil {
			d.directory.Store(&directory)
			d.unpublished.Store(true)
		}
		return err
	})
}
