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
	"runtime"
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
	Verify       verifyCommand       `cmd:"" help:"Compare the lake with the stubs, the resident rows and the balances, and name any difference."`
	Demo         demoCommand         `cmd:"" help:"Take a short tour, on a private Postgres."`
	Bench        benchCommand        `cmd:"" help:"Run experiments on proxies of its own."`
}

// heapFloorBytes are never touched, and so take no memory. Without them a small heap is collected several times in a flush.
const heapFloorBytes = 32 << 20

func main() {
	floor := make([]byte, heapFloorBytes)
	err := run(untilSignal(), os.Args[1:])
	if runtime.KeepAlive(floor); err != nil {
		fmt.Fprintln(os.Stderr, "hybridproxy:", strings.Join(strings.Fields(err.Error()), " "))
		os.Exit(1)
	}
}

// errTerminated is the cause of a stop that lets open transactions finish.
var errTerminated = fmt.Errorf("%w by SIGTERM", context.Canceled)

// untilSignal returns a context that Ctrl-C or SIGTERM ends. A second signal ends the process at once.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		received := <-signals
		if signal.Stop(signals); received == syscall.SIGTERM {
			cancel(errTerminated)
		}
		cancel(nil)
	}()
	return ctx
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
