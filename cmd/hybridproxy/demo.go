package main

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/alecthomas/kong"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
)

// The tour is paragraphs of a comment and a statement. One whose comment ends in "is refused." must fail.
//
//go:embed demo.sql
var tour string

// integrityViolation is the class of SQLSTATE that constraints raise.
const integrityViolation = "23"

type demoCommand struct{}

func (demoCommand) Run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "hybridproxy-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	fmt.Println("Starting a private Postgres and the embedded engine.")
	flags := &serveCommand{DataDir: dir, Listen: "127.0.0.1:0"}
	if err := kong.ApplyDefaults(flags); err != nil {
		return err
	}
	p, err := start(ctx, flags, rand.Text(), newLog(zerolog.WarnLevel))
	if err != nil {
		return err
	}
	serveCtx, stop := context.WithCancel(ctx)
	served := make(chan error)
	go func() { served <- p.serve(serveCtx) }()
	if err = takeTour(ctx, p); err == nil {
		err = listFiles(filepath.Join(dir, "warehouse"))
	}
	stop()
	if err = errors.Join(err, <-served); err == nil {
		fmt.Println("\nThe demo's files are now removed. Run \"hybridproxy serve\" for a proxy that keeps its data.")
	}
	return err
}

func takeTour(ctx context.Context, p *proxy) error {
	config := p.server.Postgres.Copy()
	config.Port, config.TLSConfig, config.Fallbacks = uint16(p.listener.Addr().(*net.TCPAddr).Port), nil, nil
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	for step := range strings.SplitSeq(strings.TrimSpace(tour), "\n\n") {
		fmt.Printf("\n%s\n", step)
		results, err := conn.Exec(ctx, step).ReadAll()
		refusal, refused := errors.AsType[*pgconn.PgError](err)
		switch expected := strings.Contains(step, "is refused.\n"); {
		case expected && refused && strings.HasPrefix(refusal.Code, integrityViolation):
			fmt.Printf("    ERROR %s: %s\n    %s\n", refusal.Code, refusal.Message, refusal.Detail)
		case err != nil:
			return err
		case expected:
			return errors.New("the last statement should have been refused")
		default:
			printResult(results[0])
		}
	}
	return nil
}

func printResult(result *pgconn.Result) {
	if len(result.Rows) == 0 || len(result.Rows[0][0]) == 0 {
		fmt.Printf("    %s\n", result.CommandTag)
		return
	}
	table := tabwriter.NewWriter(os.Stdout, 4, 0, 4, ' ', 0)
	for _, field := range result.FieldDescriptions {
		_, _ = fmt.Fprintf(table, "\t%s", field.Name)
	}
	for _, row := range result.Rows {
		_, _ = fmt.Fprintln(table)
		for _, value := range row {
			_, _ = fmt.Fprintf(table, "\t%s", value)
		}
	}
	_, _ = fmt.Fprintln(table)
	_ = table.Flush()
}

func listFiles(warehouse string) error {
	fmt.Println("\n-- The table's Iceberg files.")
	return fs.WalkDir(os.DirFS(warehouse), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			fmt.Printf("    %7d  %s\n", info.Size(), path)
		}
		return err
	})
}
