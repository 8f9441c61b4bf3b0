package conformance

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestWarehouseOnS3(t *testing.T) {
	server := testenv.S3(t)
	server.Setenv(t)
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site, bucket, dataDir := rig.NewSite(t, rig.Embedded), rig.NewBucket(t), rig.TempDir(t)
		if site.Warehouse = "s3://" + bucket.Name + "/the lake"; engine == rig.Trino {
			site.AddTrino(t, "--s3-endpoint", server.Endpoint)
		}
		first := site.Start(t, "--s3-endpoint", bucket.Endpoint, "--retention", "1s", "--file-kb", "32")
		c := first.Fresh(t)
		c.Must(createNotes+fillNotes, 3000)
		c.Must("CALL hybrid.evict()")
		c.Must("UPDATE notes SET note = 'changed' WHERE id IN (1, 2000); DELETE FROM notes WHERE id = 2")
		c.Must("CALL hybrid.compact()")
		c.Must("CALL hybrid.evict()")
		eventually(t, "old versions go", func() bool { return len(bucket.Keys(t, ".metadata.json"))+len(bucket.Keys(t, "/snap-")) == 2 })
		require.Contains(t, c.Location("notes"), site.Warehouse+"/"+c.Database()+"/notes-")
		database := c.Database()
		c.Close()
		require.NoError(t, first.Process.Stop())

		c = rig.Connect(t, site.Start(t, "--s3-endpoint", bucket.Endpoint, "--file-kb", "32", "--data-dir", dataDir).URL(database))
		read := func() (fetches int) {
			before := len(bucket.Requests(http.MethodGet, ".parquet"))
			require.Equal(t, "changed", c.Value("SELECT note FROM notes WHERE id = 2000"))
			require.Equal(t, "2999|95918", c.Value("SET hybrid.route = 'lake'; SELECT count(*), sum(length(note)) FROM notes"))
			c.Must("RESET hybrid.route")
			return len(bucket.Requests(http.MethodGet, ".parquet")) - before
		}
		require.Positive(t, read())
		require.Zero(t, read())
		copies, err := filepath.Glob(dataDir + "/cache/*/*")
		require.NoError(t, err)
		require.NotEmpty(t, copies)
		for _, path := range copies {
			sound, err := os.ReadFile(path)
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, bytes.Repeat([]byte{'x'}, len(sound)), 0o600))
		}
		read()
		require.NoError(t, os.RemoveAll(dataDir+"/cache"))
		read()
	})
}

func TestADatabasesOwnWarehouse(t *testing.T) {
	t.Parallel()
	server, bucket, site := testenv.S3(t), rig.NewBucket(t), rig.NewSite(t, rig.Embedded)
	own, other, keys := site.Database(t), site.Database(t), filepath.Join(t.TempDir(), "credentials")
	require.NoError(t, os.WriteFile(keys, fmt.Appendf(nil, "[shop]\naws_access_key_id=%s\naws_secret_access_key=%s\n", server.AccessKey, server.SecretKey), 0o600))
	command := func(settings string) *exec.Cmd {
		cmd := exec.Command(rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", rig.TempDir(t), "--postgres", site.Postgres,
			"--warehouse", site.Warehouse, "--database-warehouse", own+"=s3://"+bucket.Name+"/shop?endpoint="+bucket.Endpoint+settings)
		cmd.Env = append(append(os.Environ(), server.Env()...), "AWS_SECRET_ACCESS_KEY=wrong", "AWS_SHARED_CREDENTIALS_FILE="+keys)
		return cmd
	}
	refusal, err := command("").CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(refusal), "cannot write to warehouse s3://"+bucket.Name)

	proxy := rig.Serve(t, command("&profile=shop&kms-key=alias/shop"))
	proxy.Site = site
	for database, warehouse := range map[string]string{own: "s3://" + bucket.Name + "/shop/", other: "file://" + site.Warehouse} {
		c := rig.Connect(t, proxy.URL(database))
		c.Must(createNotes+fillNotes, 10)
		digest := c.Value(digestNotes)
		c.Must("CALL hybrid.evict()")
		require.True(t, strings.HasPrefix(c.Location("notes"), warehouse), c.Location("notes"))
		require.Equal(t, digest, c.Value(digestNotes))
		c.Close()
	}
	writes := bucket.Requests(http.MethodPut, "/notes-")
	require.NotEmpty(t, writes)
	for _, write := range writes {
		require.Equal(t, "aws:kms", write.Header.Get("X-Amz-Server-Side-Encryption"))
		require.Equal(t, "alias/shop", write.Header.Get("X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id"))
	}
	require.NoError(t, proxy.Process.Stop())

	forgetful := rig.Serve(t, command("&profile=shop"))
	forgetful.Site = site
	c := rig.Connect(t, forgetful.URL(own))
	c.Must("INSERT INTO notes VALUES (0, 'secret')")
	require.Contains(t, c.Fails("58000", "CALL hybrid.flush()").Message, "kms-key")
	require.Len(t, bucket.Requests(http.MethodPut, "/notes-"), len(writes))
}

func TestTrinoWritesToADatabasesOwnBucket(t *testing.T) {
	server := testenv.S3(t)
	server.Setenv(t)
	site, bucket := rig.NewSite(t, rig.Embedded), rig.NewBucket(t)
	flags := []string{"--s3-endpoint", bucket.Endpoint, "--database-warehouse", "postgres=s3://" + bucket.Name}
	site.AddTrino(t, flags...)
	c := rig.Connect(t, site.Start(t, append(flags, rig.NoFlushing...)...).URL("postgres"))
	c.Must(createNotes+fillNotes, 10)
	require.Equal(t, "10", c.Value("SET hybrid.route = 'lake'; SELECT count(*) FROM notes"))
	require.NotEmpty(t, bucket.Requests(http.MethodPut, "/hybrid-scratch/"), "a tail is staged there too")
	c.Must("CALL hybrid.flush()")
	require.Equal(t, "55", c.Value("SELECT sum(id) FROM notes"))
	require.Len(t, bucket.Keys(t, ".parquet"), 1)
	files, _ := measureFolder(site.Warehouse, ".parquet")
	require.Zero(t, files)
}
