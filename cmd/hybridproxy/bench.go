package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/hybridproxy/hybridproxy/internal/bench/crash"
	"github.com/hybridproxy/hybridproxy/internal/bench/site"
)

type benchCommand struct {
	Experiments []string `arg:"" name:"experiment" enum:"crash" help:"What to run: crash."`
	JSON        bool     `name:"json" help:"Print each result as JSON."`

	site.Flags
	Crash crash.Options `embed:""`
}

// Run prints results on standard output, and progress on standard error.
func (c *benchCommand) Run(ctx context.Context) error {
	for range c.Experiments {
		result, err := crash.Run(ctx, c.Flags, c.Crash, os.Stderr)
		if err != nil {
			return err
		}
		if err := c.print(result); err != nil {
			return err
		}
		if err := result.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (c *benchCommand) print(result fmt.Stringer) error {
	if c.JSON {
		return json.NewEncoder(os.Stdout).Encode(result)
	}
	_, err := fmt.Println(result)
	return err
}
