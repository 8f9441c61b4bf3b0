package saga

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// hearOfDDL acts on a notification whose payload begins with "catalog".
func (d *database) hearOfDDL(ctx context.Context, _ string) error { return d.refresh(ctx) }

// refresh replaces the directory, which also tells sessions that what they have surveyed may be stale.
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
