package conformance

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestScripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*/*.sql")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	major := rig.Connect(t, testenv.Postgres(t)).Major()
	paths = slices.DeleteFunc(paths, func(path string) bool {
		var since int
		_, err := fmt.Sscanf(path, "testdata/since-%d", &since)
		return err == nil && since > major
	})
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		proxy := rig.NewSite(t, engine).Start(t, rig.NoFlushing...)
		for i, path := range paths {
			steps := rig.ReadScript(t, path)
			for j, placement := range rig.Placements {
				// A flush through Trino is slow, so a quick run gives each script one placement there.
				if engine == rig.Trino && !rig.Long() && (i+j)%len(rig.Placements) != 0 {
					continue
				}
				t.Run(strings.TrimSuffix(filepath.Base(path), ".sql")+"/"+string(placement), func(t *testing.T) {
					t.Parallel()
					rig.NewReplay(t, proxy, placement).Play(t, steps)
					if placement == rig.EvictEachCommit && engine == rig.Embedded {
						replay := rig.NewReplay(t, proxy, placement)
						replay.Extended = true
						replay.Play(t, steps)
					}
				})
			}
		}
	})
}
