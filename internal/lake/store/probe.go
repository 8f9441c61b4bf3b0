package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"slices"
	"time"
)

// A ProbeFailure is an operation that a warehouse does not allow.
type ProbeFailure struct {
	// Action reads well before the word "warehouse". Permission is S3's name for what it needs.
	Action, Permission string
	Cause              error
}

// Probe tries every operation of a store on a file of its own below root, and returns the first that fails, or nil.
// Rows leave Postgres once they are written, so a warehouse that takes writes and refuses reads would strand them.
func Probe(ctx context.Context, s Store, root string) *ProbeFailure {
	p := probe{Store: s, root: root, folder: root + "/hybrid-probe-" + rand.Text(), content: []byte(rand.Text())}
	p.file = p.folder + "/" + probeSubfolder + "/file"
	defer func() { _ = s.RemoveAll(ctx, p.folder) }() // What stays is harmless.
	for _, step := range []struct {
		action, permission string
		try                func(context.Context) error
	}{
		{"write to", "s3:PutObject", p.write},
		{"read from", "s3:GetObject", p.read},
		{"list", "s3:ListBucket", p.list},
		{"delete from", "s3:DeleteObject", p.remove},
		// Without that permission, S3 answers for a missing object as for a forbidden one.
		{"tell what is missing from", "s3:ListBucket", p.miss},
	} {
		if err := step.try(ctx); err != nil {
			_ = p.remove(ctx) // RemoveAll needs to list.
			return &ProbeFailure{Action: step.action, Permission: step.permission, Cause: err}
		}
	}
	return nil
}

const probeSubfolder = "inner"

type probe struct {
	Store
	root, folder, file string
	content            []byte
}

func (p probe) write(ctx context.Context) error {
	if err := p.Put(ctx, p.file, p.content); err != nil {
		return err
	}
	return p.Sync(ctx, []string{p.file, p.root})
}

func (p probe) read(ctx context.Context) error {
	whole, err := ReadAll(ctx, p, p.file)
	if err != nil {
		return err
	}
	const offset, length = 3, 8
	part := make([]byte, length)
	if err := p.ReadUncached(ctx, p.file, part, offset); err != nil {
		return err
	}
	if !bytes.Equal(whole, p.content) || !bytes.Equal(part, p.content[offset:offset+length]) {
		return errors.New("a file reads differently from how it was written")
	}
	return nil
}

func (p probe) list(ctx context.Context) error {
	folders, err := p.List(ctx, p.folder)
	if err != nil {
		return err
	}
	var files []string
	err = p.Walk(ctx, p.folder, func(location string, _ time.Time) error {
		files = append(files, location)
		return nil
	})
	if err == nil && (!slices.Contains(folders, probeSubfolder) || !slices.Contains(files, p.file)) {
		return errors.New("a file that was just written is not listed")
	}
	return err
}

func (p probe) remove(ctx context.Context) error { return p.Remove(ctx, p.file) }

func (p probe) miss(ctx context.Context) error {
	switch _, err := ReadAll(ctx, p, p.file); {
	case err == nil:
		return errors.New("a deleted file can still be read")
	case errors.Is(err, fs.ErrNotExist):
		return nil
	default:
		return err
	}
}
