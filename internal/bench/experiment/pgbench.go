package experiment

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

func tpcb(t *trial) *stock {
	program := t.findPgbench()
	if program == "" {
		return nil
	}
	return &stock{
		plain: func() database {
			return shared(t, "pgbench's tables", func() database {
				d := t.newDatabase(direct)
				t.output([]string{"PGDATABASE=" + t.url(d).String()}, program, "--initialize", "--quiet", "--scale", fmt.Sprint(t.PgbenchScale))
				t.rest(d)
				return d
			})
		},
		run: func(d database, clients int, duration time.Duration) load.Sample {
			return t.pgbench(program, "tpcb-like", t.url(d), clients, duration)
		},
	}
}

var pgbenchRate = regexp.MustCompile(`tps = ([0-9.]+) \(without initial connection time\)`)

// pgbench takes the rate from what it prints, and the latencies from its log of every transaction.
func (t *trial) pgbench(program, builtin string, target *url.URL, clients int, duration time.Duration) load.Sample {
	dir := t.tempDir()
	printed := t.output([]string{"PGDATABASE=" + target.String()}, program, "--no-vacuum", "--builtin", builtin,
		"--client", fmt.Sprint(clients), "--time", fmt.Sprint(duration.Seconds()), "--log", "--log-prefix", filepath.Join(dir, "log"))
	logs, _ := filepath.Glob(filepath.Join(dir, "log.*"))
	match := pgbenchRate.FindStringSubmatch(printed)
	if match == nil || len(logs) != 1 {
		t.fail(fmt.Errorf("pgbench gave no rate or no log: %s", ending(printed)))
		return load.Sample{}
	}
	recorder := load.NewRecorder()
	t.ok(readPgbenchLog(logs[0], recorder))
	sample := recorder.Sample(duration)
	if rate, _ := strconv.ParseFloat(match[1], 64); rate > 0 {
		sample.Seconds = float64(sample.Operations) / rate
	}
	return sample
}

// readPgbenchLog reads lines whose third field is microseconds, or a word for a failure.
func readPgbenchLog(path string, recorder *load.Recorder) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		fields := strings.Fields(lines.Text())
		if len(fields) < 3 {
			return fmt.Errorf("cannot read %q in pgbench's log", lines.Text())
		}
		microseconds, err := strconv.Atoi(fields[2])
		if err != nil {
			err = errors.New(fields[2])
		}
		recorder.Record(time.Duration(microseconds)*time.Microsecond, err)
	}
	return lines.Err()
}

func passthrough(t *trial) {
	s, bouncer := tpcb(t), t.find(t.Tools.Pgbouncer, "pgbouncer", "apt install pgbouncer", "/usr/sbin")
	if s == nil || bouncer == "" {
		return
	}
	t.serve(serving{})
	program, plain, plan := t.findPgbench(), s.plain(), t.stockPlan()
	bounced := t.startPgBouncer(bouncer, t.url(plain))
	for _, builtin := range []string{"select-only", "tpcb-like"} {
		runs := func(target *url.URL) func() load.Sample {
			via := stock{run: func(_ database, clients int, duration time.Duration) load.Sample {
				return t.pgbench(program, builtin, target, clients, duration)
			}}
			return func() load.Sample { return via.warmed(plain, plan) }
		}
		t.compare(t.group("pgbench, "+builtin, "", ""),
			contend(result.Proxy, 0, func() load.Sample { return t.observe(runs(t.url(plain.by(proxied)))) }),
			contend(result.PgBouncer, 0, runs(bounced)))
	}
}

// startPgBouncer returns the URL of a database through a PgBouncer in session mode.
func (t *trial) startPgBouncer(program string, postgres *url.URL) *url.URL {
	dir, address := t.tempDir(), t.freeAddress()
	host, port, _ := net.SplitHostPort(address)
	password, _ := postgres.User.Password()
	users, settings := filepath.Join(dir, "users.txt"), filepath.Join(dir, "pgbouncer.ini")
	doubled := strings.NewReplacer(`"`, `""`).Replace
	if !t.ok(nil) {
		return postgres
	}
	t.ok(os.WriteFile(users, fmt.Appendf(nil, "\"%s\" \"%s\"\n", doubled(postgres.User.Username()), doubled(password)), 0o600))
	t.ok(os.WriteFile(settings, []byte(strings.Join([]string{
		"[databases]", "* = host=" + postgres.Hostname() + " port=" + portOf(postgres),
		"[pgbouncer]", "listen_addr = " + host, "listen_port = " + port, "unix_socket_dir =", "pool_mode = session",
		"auth_type = scram-sha-256", "auth_file = " + users, "log_connections = 0", "log_disconnections = 0", "",
	}, "\n")), 0o600))
	cmd := exec.Command(program, settings)
	if os.Geteuid() == 0 { // It refuses to run as root, and reads its files before it changes user.
		cmd.Args = append(cmd.Args, "--user", "nobody")
	}
	t.daemon(cmd, func() bool { return listens(address) })
	bounced := *postgres
	bounced.Host, bounced.RawQuery = address, "sslmode=disable"
	return &bounced
}

func portOf(postgres *url.URL) string {
	if port := postgres.Port(); port != "" {
		return port
	}
	return "5432"
}
