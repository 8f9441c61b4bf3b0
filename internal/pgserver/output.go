package pgserver

import (
	"bytes"
	"fmt"
	"regexp"

	"github.com/rs/zerolog"
)

const maxLineBytes = 64 << 10

var (
	failureLine = regexp.MustCompile(`(?:FATAL|PANIC|error): +(.+)`)
	hintLine    = regexp.MustCompile(`(?:HINT|hint): +(.+)`)
)

// output logs a program's lines, and remembers the last failure that it reported.
type output struct {
	log     zerolog.Logger
	partial []byte
	failure string
}

func (o *output) Write(chunk []byte) (int, error) {
	for piece := range bytes.Lines(chunk) {
		o.partial = append(o.partial, piece[:min(len(piece), maxLineBytes-len(o.partial))]...)
		if bytes.HasSuffix(piece, []byte("\n")) {
			o.note(string(bytes.TrimSpace(o.partial)))
			o.partial = o.partial[:0]
		}
	}
	return len(chunk), nil
}

func (o *output) note(line string) {
	if line == "" {
		return
	}
	o.log.Debug().Str("source", "postgres").Msg(line)
	if match := failureLine.FindStringSubmatch(line); match != nil {
		o.failure = match[1]
	} else if match := hintLine.FindStringSubmatch(line); match != nil && o.failure != "" && len(o.failure) < maxLineBytes {
		o.failure += "; " + match[1]
	}
}

// explain adds the program's own words to the way it ended. Call it only after the program has ended.
func (o *output) explain(err error) error {
	if o.failure == "" {
		return err
	}
	return fmt.Errorf("%s (%w)", o.failure, err)
}
