package cache

import (
	"bytes"
	"container/list"
	"context"
	"crypto/rand"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/tempdir"
)

// trustDuration is how long a copy that nobody has written to is lent without another look at its checksum.
const trustDuration = time.Minute

// sealed is the modification time of every sound copy, so that a later write shows however coarse the clock is.
var sealed = time.Date(2001, time.January, 1, 0, 0, 0, 0, time.UTC)

// A Disk keeps local copies of remote data. Past its limit the least lately used go, but never one that is on loan.
// A copy that is damaged or deleted is fetched again. It is safe for concurrent use.
type Disk struct {
	parent   string
	maxBytes int64

	mutex  sync.Mutex
	folder *tempdir.Folder // Nil until the first copy is made.
	known  map[string]*localCopy
	idle   list.List // The copies that are not on loan, most lately used first.
	stats  Stats
}

// A Fetch writes the data of a key.
type Fetch func(to io.Writer) error

type localCopy struct {
	key   string
	loans int
	place *list.Element
	bytes int64

	// turn guards the rest, and is held while the file is fetched, so that concurrent misses share one fetch.
	turn      chan struct{}
	path      string
	checksum  uint32
	checkedAt time.Time
}

// NewDisk returns an empty cache, which makes a folder under parent when it first needs one.
func NewDisk(parent string, maxBytes int64) *Disk {
	return &Disk{parent: parent, maxBytes: maxBytes, known: map[string]*localCopy{}}
}

// Close removes the folder.
func (d *Disk) Close() error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.folder == nil {
		return nil
	}
	return d.folder.Close()
}

// Stats returns the counts so far.
func (d *Disk) Stats() Stats {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return d.stats
}

// Read returns the data of a key, which must fit in memory. It works even if the disk cannot be written.
func (d *Disk) Read(ctx context.Context, key string, fetch Fetch) (data []byte, err error) {
	loan := d.Loan()
	defer loan.End()
	err = loan.use(ctx, key, func(c *localCopy) error {
		if data, err = os.ReadFile(c.path); d.count(err == nil && crc32.ChecksumIEEE(data) == c.checksum) {
			return nil
		}
		var fetched bytes.Buffer
		if err := fetch(&fetched); err != nil {
			return err
		}
		data = fetched.Bytes()
		_ = d.fill(c, func(to io.Writer) error {
			_, err := to.Write(data)
			return err
		})
		return nil
	})
	return data, err
}

func (d *Disk) count(hit bool) bool {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if hit {
		d.stats.Hits++
	} else {
		d.stats.Misses++
	}
	return hit
}

func (d *Disk) newPath() (_ string, err error) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.folder == nil {
		if d.folder, err = tempdir.New(d.parent, "hybridproxy-cache-"); err != nil {
			return "", err
		}
	}
	return filepath.Join(d.folder.Path, rand.Text()), os.MkdirAll(d.folder.Path, 0o700)
}

func (d *Disk) fill(c *localCopy, fetch Fetch) (err error) {
	if c.path != "" {
		_ = os.Remove(c.path) // It may be gone.
	}
	if c.path, err = d.newPath(); err != nil {
		return err
	}
	file, err := os.Create(c.path)
	if err != nil {
		return err
	}
	checksum := crc32.NewIEEE()
	err = fetch(io.MultiWriter(file, checksum))
	size, _ := file.Seek(0, io.SeekCurrent)
	if err := errors.Join(err, file.Close(), os.Chtimes(c.path, sealed, sealed)); err != nil {
		return errors.Join(err, os.Remove(c.path))
	}
	c.checksum, c.checkedAt = checksum.Sum32(), time.Now()
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.stats.Bytes, c.bytes = d.stats.Bytes+size-c.bytes, size
	d.trim()
	return nil
}

func (d *Disk) trim() {
	for d.stats.Bytes > d.maxBytes && d.idle.Len() > 0 {
		oldest, _ := d.idle.Remove(d.idle.Back()).(*localCopy)
		delete(d.known, oldest.key)
		d.stats.Bytes -= oldest.bytes
		_ = os.Remove(oldest.path) // It may be gone.
	}
}

func (c *localCopy) sound(trust time.Duration) bool {
	file, err := os.Open(c.path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	about, err := file.Stat()
	if err != nil || about.Size() != c.bytes || !about.ModTime().Equal(sealed) {
		return false
	}
	if time.Since(c.checkedAt) < trust {
		return true
	}
	checksum := crc32.NewIEEE()
	if _, err := io.Copy(checksum, file); err != nil || checksum.Sum32() != c.checksum {
		c.checkedAt = time.Time{}
		return false
	}
	c.checkedAt = time.Now()
	return true
}

// A Loan keeps the copies that one query reads. Several goroutines may borrow at once.
type Loan struct {
	from     *Disk
	borrowed []*localCopy
	// paths holds what Borrow has returned.
	paths sync.Map
}

// Loan starts a loan. End it.
func (d *Disk) Loan() *Loan { return &Loan{from: d} }

// Borrow returns the path of a file with the data of a key.
func (l *Loan) Borrow(ctx context.Context, key string, fetch Fetch) (path string, err error) {
	err = l.use(ctx, key, func(c *localCopy) error {
		if !l.from.count(c.sound(trustDuration)) {
			err = l.from.fill(c, fetch)
		}
		path = c.path
		l.paths.Store(path, nil)
		return err
	})
	return path, err
}

// Spoiled says whether a file has been damaged or deleted since it was borrowed. Call it when all borrowing is done.
func (l *Loan) Spoiled() (spoiled bool) {
	for _, c := range l.borrowed {
		c.turn <- struct{}{}
		_, lent := l.paths.Load(c.path)
		spoiled = !lent || !c.sound(0) || spoiled
		<-c.turn
	}
	return spoiled
}

func (l *Loan) use(ctx context.Context, key string, work func(*localCopy) error) error {
	d := l.from
	d.mutex.Lock()
	c := d.known[key]
	if c == nil {
		c = &localCopy{key: key, turn: make(chan struct{}, 1)}
		d.known[key] = c
	} else if c.loans == 0 {
		d.idle.Remove(c.place)
	}
	c.loans++
	l.borrowed = append(l.borrowed, c)
	d.mutex.Unlock()
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
		return work(c)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// End gives the copies back.
func (l *Loan) End() {
	d := l.from
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, c := range l.borrowed {
		if c.loans--; c.loans == 0 && c.bytes == 0 {
			delete(d.known, c.key)
		} else if c.loans == 0 {
			c.place = d.idle.PushFront(c)
		}
	}
	d.trim()
}
