package faults

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const (
	firstID    = 1_000_000
	createCold = `CREATE TABLE t (id bigint PRIMARY KEY, note text) USING hybrid;
		INSERT INTO t SELECT n, md5(n::text) FROM generate_series(1000000, 1000999) n`
	countAll = "SET LOCAL hybrid.route = 'lake'; SELECT count(*) FROM t WHERE id < 2000000"
	readOne  = "SELECT length(note) FROM t WHERE id = 1000500"
)

// raiseLeastID makes the footer say that no id is below 2³⁰.
func raiseLeastID(t *testing.T, content []byte) {
	footer := content[len(content)-8-int(binary.LittleEndian.Uint32(content[len(content)-8:])):]
	least, raised := binary.LittleEndian.AppendUint64(nil, firstID), binary.LittleEndian.AppendUint64(nil, firstID|1<<30)
	require.True(t, bytes.Contains(footer, least))
	copy(footer, bytes.ReplaceAll(footer, least, raised))
}

// clearBloomFilter makes the key's filter say that the file holds no key.
func clearBloomFilter(t *testing.T, content []byte) {
	reader, err := file.NewParquetReader(bytes.NewReader(content))
	require.NoError(t, err)
	chunk, err := reader.MetaData().RowGroup(0).ColumnChunk(0)
	require.NoError(t, err)
	filters, err := reader.GetBloomFilterReader().RowGroup(0)
	require.NoError(t, err)
	filter, err := filters.GetColumnBloomFilter(0)
	require.NoError(t, err)
	const maxHeaderBytes = 32
	clear(content[chunk.BloomFilterOffset():][maxHeaderBytes:filter.Size()])
}

func TestADamagedFileGivesAnErrorUntilItIsRestored(t *testing.T) {
	t.Parallel()
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site := rig.NewSite(t, engine)
		first := site.Start(t)
		c := rig.Connect(t, first.URL("postgres"))
		c.Must(createCold)
		c.Must("CALL hybrid.evict()")
		require.NoError(t, first.Process.Stop())
		files, err := filepath.Glob(site.Warehouse + "/postgres/t-*/data/*.parquet")
		require.NoError(t, err)
		require.Len(t, files, 1)
		sound, err := os.ReadFile(files[0])
		require.NoError(t, err)

		c = rig.Connect(t, site.Start(t).URL("postgres"))
		for _, spoil := range []func(*testing.T, []byte){raiseLeastID, clearBloomFilter} {
			damaged := slices.Clone(sound)
			spoil(t, damaged)
			require.NoError(t, os.WriteFile(files[0], damaged, 0o600))
			for _, sql := range []string{countAll, readOne} {
				require.Contains(t, c.Fails("58000", sql).Message, "the file is damaged")
			}
			require.Contains(t, site.Verify(t, false), files[0]+": the file is damaged")
		}
		require.NoError(t, os.WriteFile(files[0], sound, 0o600))
		require.Equal(t, "1000", c.Value(countAll))
		require.Equal(t, "32", c.Value(readOne))
		site.Verify(t, true)
	})
}

func TestADamagedObjectIsNotKeptInTheCaches(t *testing.T) {
	testenv.S3(t).Setenv(t)
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site := newS3Site(t)
		if engine == rig.Trino {
			site.AddTrino(t, "--s3-endpoint", site.bucket.Endpoint)
		}
		first := site.start(t, "--file-kb", "1024")
		c := rig.Connect(t, first.URL("postgres"))
		c.Must(createCold)
		c.Must("CALL hybrid.evict()")
		require.NoError(t, first.Process.Stop())
		keys := site.bucket.Keys(t, ".parquet")
		require.Len(t, keys, 1)
		sound := site.bucket.Get(t, keys[0])
		damaged := slices.Clone(sound)
		raiseLeastID(t, damaged)

		site.bucket.Put(t, keys[0], damaged)
		c = rig.Connect(t, site.start(t, "--file-kb", "1024").URL("postgres"))
		for _, sql := range []string{countAll, readOne} {
			require.Contains(t, c.Fails("58000", sql).Message, "the file is damaged")
		}
		site.bucket.Put(t, keys[0], sound)
		require.Equal(t, "1000", c.Value(countAll))
		require.Equal(t, "32", c.Value(readOne))
	})
}
