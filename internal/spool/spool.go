// Package spool holds a sequence of records in bounded memory, and spills the rest to disk. It imports nothing from
// this module.
package spool

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"os"
)

const memoryBytes = 1 << 20

// A Record is a text and a number that goes with it.
type Record struct {
	Text   string
	Number int64
}

// A Spool is written by one goroutine, and then read by any number, any number of times.
type Spool struct {
	dir       string
	recent    []byte
	file      *os.File
	fileBytes int64
}

// New returns an empty spool that spills into dir. Close it.
func New(dir string) *Spool { return &Spool{dir: dir} }

// Append adds a record.
func (s *Spool) Append(record Record) (err error) {
	s.recent = binary.AppendVarint(s.recent, record.Number)
	s.recent = append(binary.AppendUvarint(s.recent, uint64(len(record.Text))), record.Text...)
	if len(s.recent) < memoryBytes {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "spool"); err != nil {
			return err
		}
		// With no name, the file goes away however the process ends.
		if err := os.Remove(s.file.Name()); err != nil {
			return err
		}
	}
	written, err := s.file.Write(s.recent)
	s.fileBytes += int64(written)
	s.recent = s.recent[:0]
	return err
}

// All yields the records in order. It stops after an error.
func (s *Spool) All() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var source io.Reader = bytes.NewReader(s.recent)
		if s.file != nil {
			source = io.MultiReader(io.NewSectionReader(s.file, 0, s.fileBytes), source)
		}
		reader := bufio.NewReader(source)
		for {
			if _, err := reader.Peek(1); errors.Is(err, io.EOF) {
				return
			}
			record, err := read(reader)
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}

func read(reader *bufio.Reader) (record Record, err error) {
	if record.Number, err = binary.ReadVarint(reader); err != nil {
		return record, err
	}
	size, err := binary.ReadUvarint(reader)
	if err != nil {
		return record, err
	}
	text := make([]byte, size)
	_, err = io.ReadFull(reader, text)
	record.Text = string(text)
	return record, err
}

// Close frees the spool.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close() // Nothing in it is needed any more.
	}
}
