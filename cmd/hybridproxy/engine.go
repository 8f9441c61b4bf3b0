package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

// engineFlags are the flags of serve that choose the engine and the lake's writer.
type engineFlags struct {
	Trino      string `placeholder:"URL" help:"Trino, as http[s]://[USER[:PASSWORD]@]HOST:PORT[?catalog=NAME]. Without it the embedded engine serves."`
	LakeWriter string `placeholder:"trino|native" enum:",trino,native" default:"" help:"Who writes to the lake (default: trino with --trino, else native)."`

	EngineMemoryMB    int64 `name:"engine-memory-mb" placeholder:"N" help:"Megabytes that the embedded engine's scans share (default: half of the machine's or container's memory beyond 1 GB, and at least 256)."`
	EngineConcurrency int   `placeholder:"N" help:"Scans that the embedded engine runs at once, each in an equal share of its memory (default: one for each 256 MB, up to 4)."`
}

func (f *engineFlags) checkEngine() error {
	const minScanMB, maxMemoryMB, maxConcurrency = engine.MinScanMemoryBytes >> 20, 1 << 30, 1024
	switch {
	case f.LakeWriter == "trino" && f.Trino == "":
		return errors.New("--lake-writer trino needs --trino URL")
	case f.EngineConcurrency < 0 || f.EngineConcurrency > maxConcurrency:
		return fmt.Errorf("--engine-concurrency must be from 1 to %d", maxConcurrency)
	case f.EngineMemoryMB > maxMemoryMB || f.EngineMemoryMB != 0 && f.EngineMemoryMB < minScanMB*int64(max(f.EngineConcurrency, 1)):
		return fmt.Errorf("--engine-memory-mb must be a number of megabytes, at least %d for each scan that --engine-concurrency allows", minScanMB)
	}
	return nil
}

func (p *proxy) openEngine(ctx context.Context, flags *serveCommand, l *lake.Lake, tempDir string) (engine.Engine, lakewriter.Writer, error) {
	if flags.Trino == "" {
		embedded, err := engine.EmbeddedWithin(l, tempDir, engine.Limits{MemoryBytes: flags.EngineMemoryMB << 20, Concurrency: flags.EngineConcurrency})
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
