package main

import (
	"context"
	"errors"

	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

// engineFlags are the flags of serve that choose the engine and the lake's writer.
type engineFlags struct {
	Trino      string `placeholder:"URL" help:"Trino, as http[s]://[USER[:PASSWORD]@]HOST:PORT[?catalog=NAME]. Without it the embedded engine serves."`
	LakeWriter string `placeholder:"trino|native" enum:",trino,native" default:"" help:"Who writes to the lake (default: trino with --trino, else native)."`
}

func (f *engineFlags) checkEngine() error {
	if f.LakeWriter == "trino" && f.Trino == "" {
		return errors.New("--lake-writer trino needs --trino URL")
	}
	return nil
}

func (p *proxy) openEngine(ctx context.Context, flags *serveCommand, l *lake.Lake, tempDir string) (engine.Engine, lakewriter.Writer, error) {
	if flags.Trino == "" {
		embedded, err := engine.Embedded(l, tempDir)
		return embedded, lakewriter.Native(l), err
	}
	client, err := trino.Open(ctx, l, flags.Trino)
	if err != nil {
		return nil, nil, err
	}
	p.stops = append(p.stops, client.Close)
	if flags.LakeWriter == "native" {
		return engine.Trino(l, client), lakewriter.Native(l), nil
	}
	return engine.Trino(l, client), lakewriter.Trino(l, client), nil
}
