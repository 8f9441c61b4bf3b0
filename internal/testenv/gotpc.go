package testenv

import (
	"context"
	"path/filepath"
	"sync"
	"testing"
)

// GoTPCModule is the version of go-tpc that tests use.
const GoTPCModule = "github.com/pingcap/go-tpc@" + goTPCVersion

const goTPCVersion = "v1.0.12"

// GoTPC returns the path of stock go-tpc.
func GoTPC(t testing.TB) string {
	t.Helper()
	return filepath.Join(must(t, goTPC), "go-tpc")
}

var goTPC = sync.OnceValues(func() (string, error) {
	return cached(context.Background(), "go-tpc-"+goTPCVersion, func(dir string) error {
		return run(command(dir, []string{"GOBIN=" + dir}, "go", "install", "github.com/pingcap/go-tpc/cmd/go-tpc@"+goTPCVersion))
	})
})
