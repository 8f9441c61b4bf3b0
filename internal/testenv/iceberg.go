package testenv

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	//go:embed pyiceberg/requirements.txt
	pythonRequirements []byte
	//go:embed pyiceberg/read_table.py
	readTableScript string
)

// IcebergTable is a table as an outside reader sees it.
type IcebergTable struct {
	Columns []string
	// Rows are in no order. A value is Postgres's text for it with DateStyle ISO and TimeZone UTC, or nil for NULL.
	Rows [][]*string
	// Snapshots are the summaries, oldest first, each with its "operation".
	Snapshots []map[string]string
}

// ReadIceberg reads the current snapshot of a table with PyIceberg. The location is local, or s3:// on S3.
func ReadIceberg(t testing.TB, metadataLocation string) IcebergTable {
	t.Helper()
	env := []string{noInstanceMetadata + "=true"}
	if strings.HasPrefix(metadataLocation, "s3://") {
		s3 := S3(t)
		env = append(s3.Env(), "S3_ENDPOINT="+s3.Endpoint)
	}
	var output bytes.Buffer
	cmd := command("", env, must(t, pyiceberg), "-I", "-c", readTableScript, metadataLocation)
	cmd.Stdout = &output
	require.NoError(t, run(cmd))

	var table IcebergTable
	require.NoError(t, json.Unmarshal(output.Bytes(), &table))
	return table
}

// pyiceberg returns a Python that has PyIceberg.
var pyiceberg = sync.OnceValues(func() (string, error) {
	venv, err := cached(context.Background(), "pyiceberg-"+digest(pythonRequirements), func(dir string) error {
		if err := os.WriteFile(filepath.Join(dir, "requirements.txt"), pythonRequirements, 0o644); err != nil {
			return err
		}
		if err := run(command(dir, nil, "python3", "-m", "venv", ".")); err != nil {
			return err
		}
		return run(command(dir, nil, filepath.Join(dir, "bin", "python"), "-m", "pip", "install", "-r", "requirements.txt"))
	})
	return filepath.Join(venv, "bin", "python"), err
})
