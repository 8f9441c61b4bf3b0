package experiment

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

func tpcc(t *trial) *stock {
	program := t.find(t.Tools.GoTPC, "go-tpc", "go install github.com/pingcap/go-tpc/cmd/go-tpc@v1.0.12")
	if program == "" {
		return nil
	}
	goTPC := func(d database, args ...string) string {
		target := t.url(d)
		password, _ := target.User.Password() // It reads no other place.
		return t.output(nil, program, append([]string{
			"tpcc", "--driver", "postgres", "--host", target.Hostname(), "--port", portOf(target), "--db", d.name,
			"--user", target.User.Username(), "--password", password, "--warehouses", fmt.Sprint(t.Warehouses),
			"--conn-params", "sslmode=" + cmp.Or(target.Query().Get("sslmode"), "disable"),
		}, args...)...)
	}
	return &stock{
		plain: func() database {
			return shared(t, "TPC-C's tables", func() database {
				d := t.newDatabase(direct)
				// It exits with 0 after most errors.
				if printed := goTPC(d, "prepare", "--threads", "2", "--no-check"); !strings.Contains(printed, "Finished") || strings.Contains(printed, "failed") {
					t.fail(fmt.Errorf("go-tpc did not load its tables: %s", ending(printed)))
				}
				t.rest(d)
				return d
			})
		},
		run: func(d database, clients int, duration time.Duration) load.Sample {
			sample, err := readTPCC(goTPC(d, "run", "--threads", fmt.Sprint(clients), "--time", duration.String(), "--ignore-error"), duration)
			t.ok(err)
			return sample
		},
	}
}

var (
	newOrders   = regexp.MustCompile(`\[Summary\] NEW_ORDER - Takes\(s\): ([\d.]+), Count: (\d+),.* 50th\(ms\): ([\d.]+),.* 99th\(ms\): ([\d.]+), 99.9th\(ms\): ([\d.]+)`)
	tpccFailure = regexp.MustCompile(`execute run failed, err (.*)`)
)

// readTPCC returns the new orders, as tpmC counts them, with the percentiles of go-tpc's own HDR histogram.
// Its clock starts at the first new order, and so may run for less than the duration.
func readTPCC(printed string, duration time.Duration) (sample load.Sample, err error) {
	if !strings.Contains(printed, "Finished") {
		return sample, fmt.Errorf("go-tpc did not finish: %s", ending(printed))
	}
	if failures := tpccFailure.FindAllStringSubmatch(printed, -1); failures != nil {
		sample.Failures, sample.FirstError = int64(len(failures)), failures[0][1]
	}
	var figures [6]float64
	for i, text := range newOrders.FindStringSubmatch(printed) {
		figures[i], _ = strconv.ParseFloat(text, 64) // The first is the whole match.
	}
	sample.Seconds, sample.Operations = max(figures[1], duration.Seconds()), int64(figures[2])
	sample.Latency = load.Latency{P50: figures[3], P99: figures[4], P999: figures[5]}
	return sample, nil
}
