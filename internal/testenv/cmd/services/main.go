// Services starts Postgres, Trino and an S3 server for many test processes to share.
//
//	services              prints a line for the shell, and runs until interrupted
//	services COMMAND...   runs the command against them, and then stops them
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func main() {
	_ = os.Unsetenv(testenv.ServicesVariable) // A value from an earlier run would keep ours from starting.
	if err := testenv.Serve(use); err != nil {
		fmt.Fprintln(os.Stderr, "services:", err)
		os.Exit(1)
	}
}

func use(path string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	variable := testenv.ServicesVariable + "=" + path
	if len(os.Args) == 1 {
		fmt.Println("export " + variable)
		<-ctx.Done()
		return nil
	}
	cmd := exec.CommandContext(ctx, os.Args[1], os.Args[2:]...)
	cmd.Env = append(os.Environ(), variable)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	return cmd.Run()
}
