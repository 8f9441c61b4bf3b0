package faults

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// loseTrinoInMidWrite takes Trino away while it writes a file of each kind, with a lake commit waiting.
func loseTrinoInMidWrite(t *testing.T, site s3Site, lose, restore func(), files ...string) {
	c := newTwins(t, site.start(t, rig.NoFlushing...))
	folder, _, _ := strings.Cut(strings.TrimPrefix(c.Location("t"), site.Warehouse), "metadata/")
	for _, file := range files {
		const update = "SET LOCAL hybrid.commit = 'lake'; UPDATE %s SET v = v + 1 WHERE id < 4"
		held, release := site.bucket.HoldNextWrite(t, folder+file)
		waiter := c.Again()
		acknowledged := make(chan rig.Outcome, 1)
		go func() { acknowledged <- waiter.Run(fmt.Sprintf(update, "t")) }()
		<-held
		lose()
		release()
		c.Await("SELECT count(*) > 0 FROM hybrid.sagas WHERE attempts > 1")
		c.requireInLake()
		require.Empty(t, acknowledged, "a lake commit was acknowledged before it was in the lake")
		restore()
		c.matches(update, <-acknowledged)
		c.requireInLake()
	}
	c.requireWhole()
}

func TestTrinoIsLostInMidWrite(t *testing.T) {
	testenv.S3(t).Setenv(t)
	// Here its statement runs on, and may commit.
	t.Run("cut off", func(t *testing.T) {
		site := newS3Site(t)
		site.AddTrino(t, "--s3-endpoint", site.bucket.Endpoint)
		server, err := url.Parse(site.Trino)
		require.NoError(t, err)
		relay := rig.NewRelay(t, server.Host)
		site.Trino = strings.Replace(site.Trino, server.Host, relay.Address, 1)
		loseTrinoInMidWrite(t, site, func() { relay.SetDown(true) }, func() { relay.SetDown(false) }, "metadata/snap-")
	})
	if rig.Long() {
		t.Run("killed", func(t *testing.T) {
			server, kill, start := testenv.MortalTrino(t)
			site := newS3Site(t)
			site.AddTrinoAt(t, server, "--s3-endpoint", site.bucket.Endpoint)
			loseTrinoInMidWrite(t, site, kill, start, "data/", "metadata/snap-")
		})
	}
}
