package cache

import (
	"container/list"
	"context"
	"sync"
)

// A Cache maps keys to values that never change. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	maxBytes int

	mutex   sync.Mutex
	entries map[K]*entry[K, V]
	recent  list.List // The loaded entries, most lately used first.
	stats   Stats
}

// Stats count the uses of a cache, and the bytes that it holds now.
type Stats struct{ Hits, Misses, Bytes int64 }

type entry[K comparable, V any] struct {
	key     K
	value   V
	bytes   int
	settled chan struct{}
	place   *list.Element // Nil until the value is loaded.
}

// New returns a cache that holds up to maxBytes, or a single value that is larger.
func New[K comparable, V any](maxBytes int) *Cache[K, V] {
	return &Cache[K, V]{maxBytes: maxBytes, entries: map[K]*entry[K, V]{}}
}

// Get returns the value for key, calling load for it and its size if need be. Concurrent misses wait for one load.
// If that fails, the next in line tries, so that no caller gets the error of another's context.
func (c *Cache[K, V]) Get(ctx context.Context, key K, load func() (V, int, error)) (V, error) {
	for {
		c.mutex.Lock()
		e, known := c.entries[key]
		if !known {
			e = &entry[K, V]{key: key, settled: make(chan struct{})}
			c.entries[key] = e
			c.stats.Misses++
			c.mutex.Unlock()
			return c.fill(e, load)
		}
		if e.place != nil {
			c.recent.MoveToFront(e.place)
			c.stats.Hits++
			c.mutex.Unlock()
			return e.value, nil
		}
		c.mutex.Unlock()
		select {
		case <-e.settled:
		case <-ctx.Done():
			var none V
			return none, ctx.Err()
		}
	}
}

// Peek is Get for a value that is already loaded.
func (c *Cache[K, V]) Peek(key K) (value V, loaded bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	e := c.entries[key]
	if e == nil || e.place == nil {
		return value, false
	}
	c.recent.MoveToFront(e.place)
	c.stats.Hits++
	return e.value, true
}

// Stats returns the counts so far.
func (c *Cache[K, V]) Stats() Stats {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.stats
}

func (c *Cache[K, V]) fill(e *entry[K, V], load func() (V, int, error)) (value V, err error) {
	loaded := false
	defer func() { c.settle(e, loaded) }() // Deferred, so that a panic strands no waiter.
	e.value, e.bytes, err = load()
	loaded = err == nil
	return e.value, err
}

func (c *Cache[K, V]) settle(e *entry[K, V], loaded bool) {
	const entryBytes = 256
	c.mutex.Lock()
	defer c.mutex.Unlock()
	close(e.settled)
	if !loaded {
		delete(c.entries, e.key)
		return
	}
	e.bytes += entryBytes
	e.place = c.recent.PushFront(e)
	c.stats.Bytes += int64(e.bytes)
	for c.stats.Bytes > int64(c.maxBytes) && c.recent.Len() > 1 {
		oldest, _ := c.recent.Remove(c.recent.Back()).(*entry[K, V])
		delete(c.entries, oldest.key)
		c.stats.Bytes -= int64(oldest.bytes)
	}
}
