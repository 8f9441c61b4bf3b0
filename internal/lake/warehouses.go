package lake

import (
	"cmp"
	"context"
	"fmt"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
)

// A warehouse is a place for tables, with the store that reaches it.
type warehouse struct {
	store.Warehouse
	store.Store
	// reserved says that it has credentials, a key or a server of its own, which Trino is not known to share.
	reserved bool
}

func (l *Lake) openWarehouses(ctx context.Context, config Config) error {
	main, err := l.openWarehouse(ctx, config.Warehouse, config.S3Endpoint)
	if err != nil {
		return err
	}
	l.warehouses, l.homes = []*warehouse{main}, map[string]*warehouse{}
	for database, text := range config.DatabaseWarehouses {
		own, err := l.openWarehouse(ctx, text, config.S3Endpoint)
		if err != nil {
			return fmt.Errorf("database %q: %w", database, err)
		}
		for _, other := range l.warehouses {
			if other.Access != own.Access && (other.Holds(own.Root) || own.Holds(other.Root)) {
				return fmt.Errorf("warehouses %s and %s overlap and have different settings; give each a prefix of its own", other.Root, own.Root)
			}
		}
		l.warehouses, l.homes[database] = append(l.warehouses, own), own
	}
	return nil
}

// openWarehouse proves that the warehouse allows all that the lake does.
func (l *Lake) openWarehouse(ctx context.Context, text, s3Endpoint string) (*warehouse, error) {
	given, err := store.ParseWarehouse(text)
	if err != nil {
		return nil, err
	}
	w := &warehouse{Warehouse: given, Store: store.Local{}, reserved: given.Access != store.Access{}}
	cure := "give --warehouse a folder that this user may read and write"
	if !w.IsLocal() {
		cure = "check that the bucket exists, and check --s3-endpoint and the AWS credentials"
		w.Endpoint = cmp.Or(w.Endpoint, s3Endpoint)
		if w.Store, err = store.NewS3(ctx, w.Access, l.blocks); err != nil {
			return nil, err
		}
	}
	if failure := store.Probe(ctx, w, w.Root); failure != nil {
		if !w.IsLocal() {
			cure += ", which need " + failure.Permission
		}
		return nil, fmt.Errorf("cannot %s warehouse %s: %s; %s", failure.Action, w.Root, oneLine(failure.Cause), cure)
	}
	return w, nil
}

// homeOf returns the warehouse for a database's new tables and staged files.
func (l *Lake) homeOf(database string) *warehouse { return cmp.Or(l.homes[database], l.warehouses[0]) }

// warehouseOf returns the warehouse that holds a location, or else the main one.
func (l *Lake) warehouseOf(location string) *warehouse {
	for _, w := range l.warehouses {
		if w.Holds(location) {
			return w
		}
	}
	return l.warehouses[0]
}

// storeOf lets a draft for the embedded engine be on local disk when the warehouse is not.
func (l *Lake) storeOf(location string) store.Store {
	if _, local := store.LocalPath(location); local {
		return store.Local{}
	}
	return l.warehouseOf(location).Store
}

// encryptedProperty marks a table that was made under a key, so that a proxy which lacks the setting cannot write it.
const encryptedProperty = "hybrid.server-side-encryption"

func (d *Draft) requireKey() error {
	if d.base.metadata.Properties()[encryptedProperty] != "" && d.lake.warehouseOf(d.folder).KMSKey == "" {
		return fmt.Errorf("%s is encrypted, and this proxy has no key for it; add kms-key to its warehouse", d.folder)
	}
	return nil
}

// Reserved says whether only the proxy may write a table, since Trino would not use its warehouse's own settings.
func (l *Lake) Reserved(database string, base catalog.Version) bool {
	return l.homeOf(database).reserved || l.warehouseOf(base.Location).reserved
}
