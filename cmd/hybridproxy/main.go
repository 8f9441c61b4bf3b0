// Hybridproxy is a PostgreSQL proxy that keeps an application's biggest tables in Iceberg.
// This package holds its flags, its wiring, and its start and stop. It may import any other.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
)

type commands struct {
	Serve        serveCommand        `cmd:"" help:"Run the proxy."`
	TrinoCatalog trinoCatalogCommand `cmd:"" help:"Prepare the Iceberg catalog, and print hybrid.properties for Trino."`
	Demo         demoCommand         `cmd:"" help:"Take a short tour, on a private Postgres."`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second Ctrl-C then ends the process at once.
	if err := run(ctx, os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "hybridproxy:", strings.Join(strings.Fields(err.Error()), " "))
		os.Exit(1)
	}
}

// password finds one in a URL or a connection string, which an error about a stray argument would quote.
var password = regexp.MustCompile(`(://[^:/\s]*:)\S*|(?i:(password\s*=|accessToken=)).*`)

func run(ctx context.Context, args []string) error {
	parser, err := kong.New(&commands{}, kong.Name("hybridproxy"), kong.DefaultEnvars("HYBRIDPROXY"),
		kong.Description("A PostgreSQL proxy that keeps your biggest tables in Iceberg."),
		kong.WithHyphenPrefixedParameters(true), kong.BindTo(ctx, (*context.Context)(nil)))
	if err != nil {
		return err
	}
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	if err != nil {
		return fmt.Errorf("%s; see hybridproxy --help", password.ReplaceAllString(err.Error(), "$1$2…"))
	}
	if err := command.Run(); ctx.Err() == nil || !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// newLog writes for a person on a terminal, and JSON anywhere else.
func newLog(level zerolog.Level) zerolog.Logger {
	log := zerolog.New(os.Stderr)
	if isatty.IsTerminal(os.Stderr.Fd()) {
		log = zerolog.New(zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: time.TimeOnly})
	}
	return log.Level(level).With().Timestamp().Logger()
}
