package saga

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// deliverAnnouncements tells every proxy of the DDL whose own transaction could not, because it might have been prepared.
// A client's COMMIT waits for it, so like refresh it must not queue behind background work.
func (d *database) deliverAnnouncements(ctx context.Context) error {
	_, err := d.reservedPool.Exec(ctx, "SELECT hybrid_store.deliver_announcements()")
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
