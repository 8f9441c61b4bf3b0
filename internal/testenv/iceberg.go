package testenv

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

//go:embed pyiceberg/read_table.py
var readTableScript string

var pyicebergRequirements = checkoutPath("internal/testenv/pyiceberg/requirements.txt")

// IcebergTable is a table as an outside reader sees it.
type IcebergTable struct {
	Columns []string
	// Rows are in no order. A value is Postgres's text for it with DateStyle ISO and TimeZone UTC, or nil for NULL.
	Rows [][]*string
	// Snapshots are the summaries, oldest first, each with its "operation".
	Snapshots []map[string]string
}

// An icebergReader is one PyIceberg process, which takes one request at a time.
type icebergReader struct {
	mu       sync.Mutex
	requests *json.Encoder
	answers  *json.Decoder
}

var sharedReader = sync.OnceValues(func() (*icebergReader, error) {
	venv, err := python(context.Background(), pyicebergRequirements)
	if err != nil {
		return nil, err
	}
	cmd := command("", []string{noInstanceMetadata + "=true"}, filepath.Join(venv, "python"), "-I", "-c", readTableScript)
	cmd.Stderr = os.Stderr
	requests, inErr := cmd.StdinPipe()
	answers, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	process, err := child.Start(cmd, syscall.SIGKILL)
	if err != nil {
		return nil, err
	}
	local.onStop(func() error {
		_ = process.Stop() // It has nothing worth a clean end.
		return nil
	})
	return &icebergReader{requests: json.NewEncoder(requests), answers: json.NewDecoder(answers)}, nil
})

// ReadIceberg reads the current snapshot of a table with PyIceberg. The location is local, or s3:// on S3.
func ReadIceberg(t testing.TB, metadataLocation string) IcebergTable {
	t.Helper()
	properties := map[string]string{}
	if strings.HasPrefix(metadataLocation, "s3://") {
		s3 := S3(t)
		properties = map[string]string{
			"s3.endpoint": s3.Endpoint, "s3.region": s3.Region, "s3.access-key-id": s3.AccessKey, "s3.secret-access-key": s3.SecretKey,
		}
	}
	reader := must(t, sharedReader)
	reader.mu.Lock()
	defer reader.mu.Unlock()
	var answer struct {
		IcebergTable
		Error string
	}
	require.NoError(t, reader.requests.Encode(map[string]any{"location": metadataLocation, "properties": properties}))
	require.NoError(t, reader.answers.Decode(&answer))
	if answer.Error != "" {
		t.Fatal(answer.Error)
	}
	return answer.IcebergTable
}
