package testenv

import (
	"archive/zip"
	"bytes"
	"context"
	_ "embed"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"testing/fstest"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const trinoVersion = "483"

var (
	//go:embed trino/pom.xml
	trinoPOM []byte
	//go:embed trino/Launcher.java
	trinoLauncher []byte
)

// TrinoConfigDir returns the folder of the files that Trino starts with.
func TrinoConfigDir() string { return checkoutPath("deploy/trino") }

// checkoutPath returns the path of a file in the checkout that this package was built from.
func checkoutPath(name string) string {
	_, thisFile, _, _ := runtime.Caller(0)
	return filepath.Join(thisFile, "../../..", name)
}

func startTrino(ctx context.Context) (string, error) { return startTrinoNode(ctx, &local, "trino") }

// startTrinoNode starts a server in a folder of that name. Settings are name=value, and win over the files'.
func startTrinoNode(ctx context.Context, in *scratch, name string, settings ...string) (string, error) {
	node, err := prepareTrinoNode(ctx, in, name, settings...)
	if err != nil {
		return "", err
	}
	return node.url, node.start(ctx, in)
}

// A trinoNode is a server's folder and address, which may be started more than once.
type trinoNode struct {
	url, dir, java string
	env, args      []string
}

func (n *trinoNode) start(ctx context.Context, in *scratch) error {
	return in.serve(ctx, command(n.dir, n.env, n.java, n.args...), n.url+"/v1/info", `"starting":false`)
}

func prepareTrinoNode(ctx context.Context, in *scratch, name string, settings ...string) (*trinoNode, error) {
	java, err := findJava()
	if err != nil {
		return nil, err
	}
	home, err := cached(ctx, "trino-"+trinoVersion+"-"+digest(trinoPOM, trinoLauncher), func(dir string) error {
		return installTrino(dir, java)
	})
	if err != nil {
		return nil, err
	}
	env, err := catalogEnv()
	if err != nil {
		return nil, err
	}
	dir, err := in.folder(name)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		os.CopyFS(filepath.Join(dir, "etc"), os.DirFS(TrinoConfigDir())),
		os.Symlink(filepath.Join(home, "plugin"), filepath.Join(dir, "plugin")))
	if err != nil {
		return nil, err
	}
	address, err := child.FreeAddress()
	if err != nil {
		return nil, err
	}
	env = append(env, "TRINO_BIND_IP="+address.IP.String(), "TRINO_PORT="+strconv.Itoa(address.Port))
	args := []string{"@" + checkoutPath("internal/testenv/trino/jvm.config"), "-Djava.io.tmpdir=" + dir}
	for _, setting := range settings {
		args = append(args, "-D"+setting)
	}
	args = append(args, "-cp", home+":"+filepath.Join(home, "lib", "*"), "Launcher", trinoVersion)
	return &trinoNode{url: "http://" + address.String(), dir: dir, java: java, env: env, args: args}, nil
}

// catalogEnv starts what the catalog hybrid needs, and returns the variables that its file reads.
func catalogEnv() ([]string, error) {
	postgres, postgresErr := postgresURL()
	warehouse, warehouseErr := warehouseDir()
	s3, s3Err := s3Server()
	catalog, urlErr := url.Parse(postgres)
	if err := errors.Join(postgresErr, warehouseErr, s3Err, urlErr); err != nil {
		return nil, err
	}
	password, _ := catalog.User.Password()
	return append(s3.Env(),
		"CATALOG_ADDRESS="+catalog.Host,
		"CATALOG_PASSWORD="+password,
		"WAREHOUSE=file://"+warehouse,
		"S3_ENDPOINT="+s3.Endpoint), nil
}

// installTrino puts a server together from its jars, since Maven has no server archive of this version.
func installTrino(dir, java string) error {
	err := errors.Join(
		os.WriteFile(filepath.Join(dir, "pom.xml"), trinoPOM, 0o644),
		os.WriteFile(filepath.Join(dir, "Launcher.java"), trinoLauncher, 0o644))
	if err != nil {
		return err
	}
	if err := run(command(dir, nil, compilerFor(java), "Launcher.java")); err != nil {
		return err
	}
	for artifact, folder := range map[string]string{"trino-main": "lib", "trino-iceberg": "plugin/iceberg"} {
		err := run(command(dir, nil, "mvn", "--batch-mode", "--quiet", copyDependencies,
			"-Dtrino.version="+trinoVersion, "-Dtrino.artifact="+artifact,
			"-DincludeScope=runtime", "-Dmdep.prependGroupId=true", "-DoutputDirectory="+folder))
		if err != nil {
			return err
		}
	}

	// Trino finds a plugin's class through this entry, which the published jar lacks.
	var jar bytes.Buffer
	archive := zip.NewWriter(&jar)
	err = archive.AddFS(fstest.MapFS{
		"META-INF/services/io.trino.spi.Plugin": {Data: []byte("io.trino.plugin.iceberg.IcebergPlugin\n")},
	})
	return errors.Join(err, archive.Close(),
		os.WriteFile(filepath.Join(dir, "plugin/iceberg/services.jar"), jar.Bytes(), 0o644))
}
