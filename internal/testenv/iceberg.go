package testenv

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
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

// ReadIceberg reads the current snapshot of a table with PyIceberg. The location is local, or s3:// on S3.
func ReadIceberg(t testing.TB, metadataLocation string) IcebergTable {
	t.Helper()
	env := []string{noInstanceMetadata + "=true"}
	if strings.HasPrefix(metadataLocation, "s3://") {
		s3 := S3(t)
		env = append(s3.Env(), "S3_ENDPOINT="+s3.Endpoint)
	}
	var output bytes.Buffer
	python := filepath.Join(Python(t, pyicebergRequirements), "python")
	cmd := command("", env, python, "-I", "-c", readTableScript, metadataLocation)
	cmd.Stdout = &output
	require.NoError(t, run(cmd))

	var table IcebergTable
	require.NoError(t, json.Unmarshal(output.Bytes(), &table))
	return table
}
