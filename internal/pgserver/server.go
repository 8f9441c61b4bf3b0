package pgserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const (
	fastShutdown = syscall.SIGINT

	// Another process can take a free port before Postgres binds it.
	maxBindAttempts = 5
)

// Config describes a private Postgres.
type Config struct {
	// Dir holds the data and the generated password. It is made if it is missing.
	Dir string
	// Password is the superuser's. If it is empty, one is generated and kept in Dir.
	Password string
	// Settings are server parameters. They cannot change where Postgres listens or how it stores passwords.
	Settings map[string]string
	// Log gets the server's output at debug level.
	Log zerolog.Logger
}

// Server is a running Postgres. It shuts down when this process ends, however that happens.
type Server struct {
	config       Config
	output       *output
	password     string
	passwordFile string
	address      *net.TCPAddr
	process      *child.Process
	stop         func() error
}

// Start returns once Postgres accepts connections. The context bounds the start only.
func Start(ctx context.Context, config Config) (*Server, error) {
	server, err := start(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("cannot start Postgres in %s: %w", config.Dir, err)
	}
	return server, nil
}

func start(ctx context.Context, config Config) (_ *Server, err error) {
	owner, err := claim(config.Dir)
	if err != nil {
		return nil, err
	}
	defer releaseOnError(&err, owner)

	server := &Server{config: config, output: &output{log: config.Log}, password: config.Password}
	if server.password == "" {
		server.passwordFile = filepath.Join(config.Dir, "password")
		if server.password, err = keptPassword(server.passwordFile); err != nil {
			return nil, err
		}
	}

	cluster, err := openCluster(ctx, config)
	if err != nil {
		return nil, err
	}
	defer cluster.data.Close() // Postgres inherits it, and with it the lock.
	if err := cluster.setPassword(ctx, server.password); err != nil {
		return nil, err
	}

	for attempt := 1; ; attempt++ {
		if server.address, err = child.FreeAddress(); err != nil {
			return nil, err
		}
		if err = server.listen(ctx, cluster); err == nil {
			break
		}
		if attempt == maxBindAttempts || !strings.Contains(err.Error(), "could not create any TCP/IP sockets") {
			return nil, err
		}
	}
	server.stop = sync.OnceValue(func() error {
		defer release(owner)
		if err := server.process.Stop(); err != nil {
			return fmt.Errorf("the private Postgres did not end cleanly: %w", server.output.explain(err))
		}
		return nil
	})
	return server, nil
}

// claim makes this process the folder's only owner until the returned file is released.
func claim(dir string) (_ *os.File, err error) {
	if err := os.MkdirAll(dir, folderMode()); err != nil {
		return nil, fmt.Errorf("%w; choose a folder that you can write to", err)
	}
	lock, err := os.OpenFile(filepath.Join(dir, "owner.lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; run as the folder's owner, or choose another folder", err)
	}
	defer releaseOnError(&err, lock)
	locked, err := child.TryLock(lock)
	if err != nil {
		return nil, err
	}
	if !locked {
		return nil, errors.New("another hybridproxy is using the folder; stop it, or choose another folder")
	}
	return lock, nil
}

func (s *Server) listen(ctx context.Context, cluster *cluster) error {
	cmd := cluster.postgres(nil,
		"listen_addresses="+s.address.IP.String(), "port="+strconv.Itoa(s.address.Port), "unix_socket_directories=")
	cmd.Stdout, cmd.Stderr = s.output, s.output
	process, err := child.Start(cmd, fastShutdown)
	if err != nil {
		return err
	}
	s.process = process
	err = s.process.Await(ctx, func() bool {
		pid, ready := cluster.postmaster()
		return pid == s.process.PID() && ready
	})
	if err != nil {
		_ = s.process.Stop()
		return s.output.explain(err)
	}
	return nil
}

// Revive starts a Postgres that has crashed again, at the same address, and reports whether it runs. One that somebody
// has shut down stays so. Call it once Done is closed, and never beside Stop.
func (s *Server) Revive(ctx context.Context) bool {
	crash := s.process.Stop()
	if crash == nil {
		return false
	}
	s.config.Log.Error().Err(crash).Msg("the private Postgres has crashed, and is started again")
	cluster, err := openCluster(ctx, s.config)
	if err != nil {
		return false // Stop reports the crash.
	}
	defer cluster.data.Close()
	return s.listen(ctx, cluster) == nil
}

// URL connects as the superuser postgres to the database postgres. It holds the password.
func (s *Server) URL() string {
	return (&url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword("postgres", s.password),
		Host:     s.address.String(),
		Path:     "/postgres",
		RawQuery: "sslmode=disable",
	}).String()
}

// Password returns the superuser's password.
func (s *Server) Password() string { return s.password }

// PasswordFile returns the file that holds a generated password, or "" if Config gave one.
func (s *Server) PasswordFile() string { return s.passwordFile }

// Done is closed when Postgres has ended, by Stop or by itself. Stop then says why.
func (s *Server) Done() <-chan struct{} { return s.process.Done() }

// Stop disconnects the clients, waits for the shutdown checkpoint and frees the folder. It may be called again.
func (s *Server) Stop() error { return s.stop() }

// release unlocks before it closes, because a child that is being started holds a copy of every file for a moment.
func release(lock *os.File) {
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_UN)
	_ = lock.Close()
}

func releaseOnError(err *error, lock *os.File) {
	if *err != nil {
		release(lock)
	}
}
