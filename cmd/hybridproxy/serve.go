package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

type serveCommand struct {
	DataDir                string        `placeholder:"DIR" default:"hybridproxy-data" help:"Folder for the private Postgres, the default warehouse and temporary files (default ${default})."`
	Listen                 string        `placeholder:"ADDRESS" default:"127.0.0.1:6432" help:"Address for clients (default ${default})."`
	Postgres               string        `placeholder:"URL" help:"Postgres 15 or later, as a superuser. Without it a private one runs, with the password in $$HYBRIDPROXY_PASSWORD or a generated one."`
	Warehouse              string        `placeholder:"DIR|s3://BUCKET/PREFIX" help:"Where the Iceberg files go (default: warehouse, in the data folder)."`
	HybridTables           []string      `placeholder:"PATTERN" help:"Make tables hybrid as they are created, if their schema.name matches, as in 'public.events_*'."`
	ResidentRows           int64         `placeholder:"N" default:"1000000" help:"Rows that a hybrid table keeps in Postgres; -1 keeps all (default ${default})."`
	FlushInterval          time.Duration `placeholder:"DURATION" default:"1s" help:"Time between batches to the lake (default ${default})."`
	MaxBacklog             int64         `placeholder:"N" default:"50000000" help:"Changes that a table may have waiting for the lake, before its writers wait too (default ${default})."`
	BacklogWait            time.Duration `placeholder:"DURATION" default:"30s" help:"Time that such a writer waits, before it gets an error (default ${default})."`
	S3Endpoint             string        `name:"s3-endpoint" env:"HYBRIDPROXY_S3_ENDPOINT" placeholder:"URL" help:"An S3 server other than Amazon's."`
	TLSCert                string        `placeholder:"FILE" and:"tls" help:"Certificate to offer clients, in PEM."`
	TLSKey                 string        `placeholder:"FILE" and:"tls" help:"Its private key."`
	RequireTLS             bool          `name:"require-tls" help:"Refuse clients that do not use TLS."`
	AllowPasswordless      bool          `help:"Admit clients that Postgres asks for no password. A trust rule for the proxy's address then admits anyone."`
	MaxClients             int64         `placeholder:"N" default:"1000" help:"Clients that may be connected at once (default ${default})."`
	MaxPostgresConnections int           `placeholder:"N" default:"20" help:"Connections that the proxy may have to Postgres for its own work, beside one for each client (default ${default})."`
	LoginTimeout           time.Duration `placeholder:"DURATION" default:"1m" help:"Time that a client has to log in (default ${default})."`
	DrainTimeout           time.Duration `placeholder:"DURATION" default:"20s" help:"Time that open transactions and a last flush have after SIGTERM (default ${default})."`
	MetricsListen          string        `placeholder:"ADDRESS" help:"Address for /metrics, /healthz and /readyz."`
	CPUProfile             string        `name:"cpu-profile" placeholder:"FILE" help:"Start a CPU profile at each SIGUSR1, and write it to this file at SIGUSR2."`
	LogLevel               string        `placeholder:"LEVEL" enum:"debug,info,warn,error" default:"info" help:"One of debug, info, warn and error (default ${default})."`
	CrashOrders            bool          `hidden:"" help:"Take the crash gate's orders from standard input."`

	engineFlags
	storageFlags
}

// Validate runs once the flags are parsed.
func (c *serveCommand) Validate() error {
	switch {
	case c.FlushInterval <= 0:
		return errors.New("--flush-interval must be above zero, such as 1s")
	case c.MaxBacklog < 1 || c.BacklogWait < 0:
		return errors.New("--max-backlog must be at least 1, and --backlog-wait must not be negative")
	case c.DrainTimeout < 0:
		return errors.New("--drain-timeout must not be negative")
	case c.RequireTLS && c.TLSCert == "":
		return errors.New("--require-tls needs --tls-cert and --tls-key")
	case c.MaxClients < 1:
		return errors.New("--max-clients must be at least 1")
	case c.MaxPostgresConnections < leastConnections:
		return fmt.Errorf("--max-postgres-connections must be at least %d", leastConnections)
	case c.LoginTimeout <= 0:
		return errors.New("--login-timeout must be above zero, such as 1m")
	case c.ResidentRows < -1:
		return errors.New("--resident-rows must be a number of rows, or -1 to keep all")
	}
	return cmp.Or(c.checkEngine(), c.checkStorage())
}

func (c *serveCommand) Run(ctx context.Context) error {
	level, err := zerolog.ParseLevel(c.LogLevel)
	if err != nil {
		return err
	}
	if c.CrashOrders {
		if err := crashpoint.Obey(os.Stdin); err != nil {
			return err
		}
	}
	p, err := start(ctx, c, os.Getenv("HYBRIDPROXY_PASSWORD"), newLog(level))
	if err != nil {
		return err
	}
	if c.CPUProfile != "" {
		p.atStop(profileOnSignals(c.CPUProfile, p.server.Log))
	}
	fmt.Printf("hybridproxy is ready. Connect with:\n%s\n", p.psqlLine())
	return p.serve(ctx)
}

// likePatterns turns the patterns of --hybrid-tables into those of LIKE. One without a schema matches in any.
func (c *serveCommand) likePatterns() (patterns []string) {
	toLike := strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`, "*", "%", "?", "_")
	for _, pattern := range c.HybridTables {
		if pattern = strings.TrimSpace(pattern); pattern == "" {
			continue
		}
		if !strings.Contains(pattern, ".") {
			pattern = "*." + pattern
		}
		patterns = append(patterns, toLike.Replace(pattern))
	}
	return patterns
}

// tlsConfig returns nil if clients are not offered TLS.
func (c *serveCommand) tlsConfig() (*tls.Config, error) {
	if c.TLSCert == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("cannot use --tls-cert and --tls-key: %w; give a certificate and its key in PEM", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
}

// psqlLine is a shell command that connects. It never holds a password.
func (p *proxy) psqlLine() string {
	address := p.listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: address.Port}
	}
	config := p.server.Postgres
	target := url.URL{Scheme: "postgresql", User: url.User(config.User), Host: address.String(), Path: "/" + config.Database}
	line := "psql " + shellQuote(target.String())
	switch {
	case p.private == nil:
		return line
	case p.private.PasswordFile() == "":
		return `PGPASSWORD="$HYBRIDPROXY_PASSWORD" ` + line
	}
	return fmt.Sprintf(`PGPASSWORD="$(cat %s)" %s`, shellQuote(p.private.PasswordFile()), line)
}

func shellQuote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
