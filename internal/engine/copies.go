package engine

import (
	"container/list"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
)

// copies keeps local copies of remote files. Past maxBytes the least lately used go, but never one that is on loan.
type copies struct {
	folder   string
	maxBytes int64
	download func(ctx context.Context, location string, to io.Writer) error

	mutex sync.Mutex
	known map[string]*localCopy
	idle  list.List // The copies that are not on loan, most lately used first.
	bytes int64
}

type localCopy struct {
	location, path string
	bytes          int64
	// turn is held while the file is checked or fetched, so that concurrent misses share one download.
	turn  chan struct{}
	loans int
	place *list.Element
}

// A loan keeps the copies that one query reads.
type loan struct {
	from     *copies
	borrowed []*localCopy
}

func newCopies(folder string, maxBytes int64, download func(context.Context, string, io.Writer) error) *copies {
	return &copies{folder: folder, maxBytes: maxBytes, download: download, known: map[string]*localCopy{}}
}

func (c *copies) newLoan() *loan { return &loan{from: c} }

// borrow returns the path of a copy of a file of that size. One that was deleted or cut short is fetched again.
func (l *loan) borrow(ctx context.Context, location string, bytes int64) (string, error) {
	file := l.reserve(location, bytes)
	select {
	case file.turn <- struct{}{}:
		defer func() { <-file.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if about, err := os.Stat(file.path); err == nil && about.Size() == bytes {
		return file.path, nil
	}
	if err := l.from.fetch(ctx, file); err != nil {
		return "", fmt.Errorf("copy %s for the embedded engine: %w", location, err)
	}
	return file.path, nil
}

func (l *loan) reserve(location string, bytes int64) *localCopy {
	c := l.from
	c.mutex.Lock()
	defer c.mutex.Unlock()
	file := c.known[location]
	if file == nil {
		file = &localCopy{location: location, path: filepath.Join(c.folder, rand.Text()), bytes: bytes, turn: make(chan struct{}, 1)}
		c.known[location] = file
		c.bytes += bytes
		c.trim()
	} else if file.loans == 0 {
		c.idle.Remove(file.place)
	}
	file.loans++
	l.borrowed = append(l.borrowed, file)
	return file
}

func (c *copies) fetch(ctx context.Context, file *localCopy) error {
	if err := os.MkdirAll(c.folder, privateMode); err != nil {
		return err
	}
	to, err := os.Create(file.path)
	if err != nil {
		return err
	}
	if err := errors.Join(c.download(ctx, file.location, to), to.Close()); err != nil {
		return errors.Join(err, os.Remove(file.path))
	}
	return nil
}

func (l *loan) end() {
	c := l.from
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, file := range l.borrowed {
		if file.loans--; file.loans == 0 {
			file.place = c.idle.PushFront(file)
		}
	}
	c.trim()
}

func (c *copies) trim() {
	for c.bytes > c.maxBytes && c.idle.Len() > 0 {
		oldest, _ := c.idle.Remove(c.idle.Back()).(*localCopy)
		delete(c.known, oldest.location)
		c.bytes -= oldest.bytes
		_ = os.Remove(oldest.path) // Its download may have failed.
	}
}
