package testenv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/hybridproxy/hybridproxy/internal/pgserver"
)

// ServicesVariable names the file that Serve wrote. Where it is set, tests use those services and start none.
const ServicesVariable = "TESTENV_SERVICES"

// services says where a set of running services is.
type services struct {
	Postgres  string
	Warehouse string
	Trino     string
	S3        S3Server
}

var (
	postgresURL  = service(startPostgres, func(s services) string { return s.Postgres })
	warehouseDir = service(makeWarehouse, func(s services) string { return s.Warehouse })
	trinoURL     = service(startTrino, func(s services) string { return s.Trino })
	s3Server     = service(startS3, func(s services) S3Server { return s.S3 })
)

// service returns a function that finds a service among the shared ones, or else starts it, once.
func service[T any](start func(context.Context) (T, error), pick func(services) T) func() (T, error) {
	return sync.OnceValues(func() (T, error) {
		path := os.Getenv(ServicesVariable)
		if path == "" {
			return start(context.Background())
		}
		var shared services
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &shared)
		}
		if err != nil {
			err = fmt.Errorf("%w; start the services again, or unset %s", err, ServicesVariable)
		}
		return pick(shared), err
	})
}

// Serve starts every service, and keeps them running while use does. It gives use the value for ServicesVariable.
func Serve(use func(path string) error) (err error) {
	defer func() { err = errors.Join(err, local.stop()) }()

	// Installing ahead keeps the downloads out of the tests' time limits.
	var installs sync.WaitGroup
	defer installs.Wait()
	installs.Go(func() { _, _ = python(context.Background(), pyicebergRequirements) }) // The test that needs it reports a failure.

	var running services
	if running.Trino, err = trinoURL(); err != nil {
		return err
	}
	// Trino needed these, so they are up.
	running.Postgres, _ = postgresURL()
	running.Warehouse, _ = warehouseDir()
	running.S3, _ = s3Server()
	installs.Wait()

	dir, err := local.folder("shared")
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(running, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(dir, "services.json")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		return err
	}
	return use(path)
}

func startPostgres(ctx context.Context) (string, error) {
	dir, err := local.folder("postgres")
	if err != nil {
		return "", err
	}
	server, err := pgserver.Start(ctx, pgserver.Config{Dir: dir, Settings: map[string]string{
		"fsync":           "off",
		"max_connections": "300",
		"timezone":        "UTC",
	}})
	if err != nil {
		return "", err
	}
	local.onStop(server.Stop)
	return server.URL(), nil
}

// blankPostgres is the folder of a server that has been made and stopped.
var blankPostgres = sync.OnceValues(func() (string, error) {
	dir, err := local.folder("blank-postgres")
	if err != nil {
		return "", err
	}
	server, err := pgserver.Start(context.Background(), pgserver.Config{Dir: dir, Settings: map[string]string{"fsync": "off"}})
	if err != nil {
		return "", err
	}
	return dir, server.Stop()
})

func makeWarehouse(context.Context) (string, error) { return local.folder("warehouse") }
