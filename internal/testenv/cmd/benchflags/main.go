// Benchflags fetches the programs that hybridproxy bench can use, and prints the flags that name them and the shared
// Trino, a word on each line.
package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func main() {
	if os.Getenv(testenv.ServicesVariable) == "" {
		fail("no services are running; use scripts/bench")
	}
	flags, err := testenv.BenchFlags(context.Background())
	if err != nil {
		fail(err)
	}
	fmt.Println(strings.Join(flags, "\n"))
}

func fail(why any) {
	fmt.Fprintln(os.Stderr, "benchflags:", why)
	os.Exit(1)
}
