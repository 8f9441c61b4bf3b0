package protocol

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestWriteThroughACursor(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	resident := placement{"resident", []string{rig.AllHybrid}, false}
	scanned := placement{"resident, on the engine", lake.settings, false}
	for _, c := range []struct {
		placement
		code string
	}{{resident, ""}, {scanned, "0A000"}, {cold, "0A000"}, {lake, "0A000"}} {
		t.Run(c.name, func(t *testing.T) {
			conn := c.open(t, proxy)
			for _, write := range []string{"UPDATE items SET name = 'x' WHERE CURRENT OF c RETURNING id", "DELETE FROM items WHERE CURRENT OF c RETURNING id"} {
				for _, run := range []func(string) rig.Outcome{conn.Run, func(sql string) rig.Outcome { return conn.RunBound(sql, false) }} {
					conn.Must("BEGIN; DECLARE c CURSOR FOR SELECT name FROM items WHERE id = 4; FETCH c")
					require.Equal(t, c.code, run(write).Code())
					conn.Must("ROLLBACK; BEGIN; SET LOCAL hybrid.route = auto; DECLARE c CURSOR FOR SELECT name FROM items WHERE id = 4 FOR UPDATE; FETCH c")
					require.Equal(t, []string{"4"}, run(write).Rows())
					conn.Must("ROLLBACK")
					require.Equal(t, "34000", run(write).Code())
				}
			}
		})
	}
}
