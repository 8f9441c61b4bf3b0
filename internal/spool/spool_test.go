package spool

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSpillsAndReadsBackTwice(t *testing.T) {
	dir := t.TempDir()
	s := New(dir)
	defer s.Close()
	var written []Record
	for i, size := range []int{0, 1, memoryBytes - 10, 20, 3 * memoryBytes, 5} {
		written = append(written, Record{Text: strings.Repeat("x", size), Number: int64(2 - i)})
		require.NoError(t, s.Append(written[i]))
		require.Less(t, len(s.recent), memoryBytes)
		for range 2 {
			var read []Record
			for record, err := range s.All() {
				require.NoError(t, err)
				read = append(read, record)
			}
			require.Equal(t, written, read)
		}
	}
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, files, "a crash would leave them behind")
}

func TestFailedSpillIsAnError(t *testing.T) {
	s := New(filepath.Join(t.TempDir(), "absent"))
	require.ErrorIs(t, s.Append(Record{Text: strings.Repeat("x", memoryBytes)}), os.ErrNotExist)
}
