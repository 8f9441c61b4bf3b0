package testenv

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// Versitygw returns the path of the S3 server's program.
func Versitygw(t testing.TB) string {
	t.Helper()
	dir, err := versitygw(t.Context())
	require.NoError(t, err)
	return filepath.Join(dir, "versitygw")
}

// BenchFlags fetches and starts all that hybridproxy bench can use, and returns the flags that name it.
func BenchFlags(ctx context.Context) ([]string, error) {
	s3, s3Err := versitygw(ctx)
	tpc, tpcErr := goTPC()
	venv, venvErr := python(ctx, checkoutPath("internal/bench/experiment/ducklake/requirements.txt"))
	trino, trinoErr := trinoURL()
	return []string{
		"--versitygw", filepath.Join(s3, "versitygw"), "--go-tpc", filepath.Join(tpc, "go-tpc"),
		"--python", filepath.Join(venv, "python"), "--trino", trino,
	}, errors.Join(s3Err, tpcErr, venvErr, trinoErr)
}
