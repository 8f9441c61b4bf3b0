package saga

import (
	"context"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/metrics"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A coldRequest asks for the rows of some stubs.
type coldRequest struct {
	// Table has only its ID, name and columns.
	Table    *catalog.Table `json:"table"`
	Location string         `json:"location"`
	// Lookup holds the numbers of the columns in each stub's Key.
	Lookup []int `json:"lookup"`
	Stubs  []struct {
		Stub string `json:"stub"`
		// Hash is nil if a dropped column has voided it. Key is then unique.
		Hash *uuid.UUID `json:"hash"`
		Key  string     `json:"key"`
	} `json:"stubs"`
}

// macOS counts these two bytes as spaces, and so Postgres there quotes more values in an image.
var bsdSpaces = []byte{0x85, 0xA0}

// fetch finds each stub's row. The key narrows the search: a row is the stub's if its image has the stub's hash.
func (d *database) fetch(ctx context.Context, request coldRequest, emit func(stub, image string) error) error {
	wanted := make(map[uuid.UUID][]string, len(request.Stubs))
	var keys []catalog.Row
	for _, stub := range request.Stubs {
		key, err := catalog.ParseRow(stub.Key, len(request.Lookup))
		if err != nil {
			return err
		}
		if stub.Hash == nil {
			stub.Hash = new(hashKey(key))
		}
		if wanted[*stub.Hash] == nil && len(key) > 0 {
			keys = append(keys, key)
		}
		wanted[*stub.Hash] = append(wanted[*stub.Hash], stub.Stub)
	}
	metrics.ColdFetches.Inc()
	metrics.ColdRows.Add(float64(len(request.Stubs)))
	key, positions := make(catalog.Row, len(request.Lookup)), make([]int, len(request.Lookup))
	for i, number := range request.Lookup {
		positions[i] = slices.IndexFunc(request.Table.Columns, func(column catalog.Column) bool { return column.Number == number })
	}
	err := d.Lake.Lookup(ctx, request.Table, request.Location, positions, keys, func(row catalog.Row) error {
		image := row.Image()
		hash := hashImage(image)
		if wanted[hash] == nil && slices.ContainsFunc([]byte(image), func(b byte) bool { return slices.Contains(bsdSpaces, b) }) {
			image = row.Image(bsdSpaces...)
			hash = hashImage(image)
		}
		if wanted[hash] == nil {
			for i, position := range positions {
				key[i] = row[position]
			}
			hash = hashKey(key)
		}
		for _, stub := range wanted[hash] {
			if err := emit(stub, image); err != nil {
				return err
			}
		}
		delete(wanted, hash)
		return nil
	})
	crashpoint.ColdFetched.Pass()
	if err == nil && len(wanted) > 0 {
		const dataCorrupted = "XX001"
		return pgerr.New(dataCorrupted, "the lake lacks %d evicted rows of table %s", len(wanted), request.Table.Name).
			WithDetail("They are not in %s.", request.Location)
	}
	return err
}

// hashImage is hybrid_store.hash.
func hashImage(image string) uuid.UUID {
	sum := sha256.Sum256([]byte(strings.TrimRight(image[:len(image)-1], ",")))
	return uuid.UUID(sum[:])
}

// hashKey stands in for a voided hash, and equals that of no image.
func hashKey(key catalog.Row) uuid.UUID { return hashImage("key" + key.Image()) }

// load makes the stubs' rows resident, in transactions of the proxy's own.
func (d *database) load(ctx context.Context, request coldRequest) error {
	const batchRows, batchBytes = 1000, 4 << 20
	var (
		stubs, images []string
		bytes         int
	)
	restore := func() error {
		_, err := d.pool.Exec(ctx, "SELECT hybrid_store.restore_apart($1, $2::text[]::tid[], $3)", request.Table.ID, stubs, images)
		if err == nil {
			crashpoint.ColdLoaded.Pass()
		}
		stubs, images, bytes = stubs[:0], images[:0], 0
		return err
	}
	err := d.fetch(ctx, request, func(stub, image string) error {
		stubs, images, bytes = append(stubs, stub), append(images, image), bytes+len(image)
		if len(stubs) < batchRows && bytes < batchBytes {
			return nil
		}
		return restore()
	})
	if err == nil && len(stubs) > 0 {
		err = restore()
	}
	return err
}
