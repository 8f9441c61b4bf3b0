package deploy

import (
	"io/fs"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// load also checks the file against Compose's schema, and for cycles and undefined names.
func load(t *testing.T, env ...string) types.Services {
	t.Helper()
	options, err := cli.NewProjectOptions([]string{"../docker-compose.yml"}, cli.WithEnv(env))
	require.NoError(t, err)
	project, err := options.LoadProject(t.Context())
	require.NoError(t, err)
	return project.Services
}

func variable(t *testing.T, service types.ServiceConfig, name string) string {
	t.Helper()
	value := service.Environment[name]
	require.NotEmpty(t, value, "%s needs %s", service.Name, name)
	return *value
}

func TestServicesStartInOrder(t *testing.T) {
	const healthy, done = types.ServiceConditionHealthy, types.ServiceConditionCompletedSuccessfully
	services := load(t)
	waits := map[string]map[string]string{}
	for name, service := range services {
		waits[name] = map[string]string{}
		for other, dependency := range service.DependsOn {
			waits[name][other] = dependency.Condition
		}
		require.Equal(t, name != "catalog", service.HealthCheck != nil, "health check of %s", name)
	}
	require.Equal(t, map[string]map[string]string{
		"postgres": {},
		"s3":       {},
		"catalog":  {"postgres": healthy, "s3": healthy},
		"trino":    {"postgres": healthy, "s3": healthy, "catalog": done},
		"proxy":    {"postgres": healthy, "s3": healthy, "trino": healthy},
	}, waits)
}

func TestOnlyTheProxyIsPublished(t *testing.T) {
	var published []string
	for name, service := range load(t) {
		require.Empty(t, service.NetworkMode, name)
		for _, port := range service.Ports {
			published = append(published, name+" "+port.HostIP+":"+port.Published)
		}
	}
	require.Equal(t, []string{"proxy 127.0.0.1:6432"}, published)
}

func TestServicesAgreeOnAddressesAndSecrets(t *testing.T) {
	services := load(t, "POSTGRES_PASSWORD=first", "S3_SECRET_KEY=second")
	proxy, trino, s3 := services["proxy"], services["trino"], services["s3"]
	require.FileExists(t, filepath.Join(proxy.Build.Context, proxy.Build.Dockerfile))

	postgres, err := url.Parse(variable(t, proxy, "HYBRIDPROXY_POSTGRES"))
	require.NoError(t, err)
	require.Equal(t, "postgres:first", postgres.User.String())
	require.Equal(t, "first", variable(t, services["postgres"], "POSTGRES_PASSWORD"))
	require.Equal(t, "first", variable(t, trino, "CATALOG_PASSWORD"))
	require.Equal(t, postgres.Host, variable(t, trino, "CATALOG_ADDRESS"))
	require.Contains(t, variable(t, proxy, "HYBRIDPROXY_TRINO"), "trino:"+variable(t, trino, "TRINO_PORT"))

	require.Equal(t, "second", variable(t, s3, "ROOT_SECRET_ACCESS_KEY"))
	for _, client := range []types.ServiceConfig{proxy, trino} {
		require.Equal(t, "second", variable(t, client, "AWS_SECRET_ACCESS_KEY"))
		require.Equal(t, variable(t, s3, "ROOT_ACCESS_KEY_ID"), variable(t, client, "AWS_ACCESS_KEY_ID"))
	}
	warehouse, err := url.Parse(variable(t, proxy, "HYBRIDPROXY_WAREHOUSE"))
	require.NoError(t, err)
	require.Contains(t, strings.Join(s3.Entrypoint, " "), "mkdir -p /buckets/"+warehouse.Host+" ")
}

func TestTrinoGetsTheFilesOfTheTestsAndTheirVariables(t *testing.T) {
	trino := load(t)["trino"]
	mounted := map[string]string{}
	for _, volume := range trino.Volumes {
		maps.Copy(mounted, filesUnder(t, volume.Source, volume.Target))
	}
	require.Equal(t, filesUnder(t, testenv.TrinoConfigDir(), "/etc/trino"), mounted)

	text := strings.Join(slices.Collect(maps.Values(mounted)), "\n")
	references := regexp.MustCompile(`\$\{ENV:([^}]*)\}`).FindAllStringSubmatch(text, -1)
	require.NotEmpty(t, references)
	for _, reference := range references {
		variable(t, trino, reference[1])
	}
}

// filesUnder returns the text of each file at or below source, by the path that it has once mounted on target.
func filesUnder(t *testing.T, source, target string) map[string]string {
	t.Helper()
	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(source, func(file string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := os.ReadFile(file)
		files[path.Join(target, strings.TrimPrefix(file, source))] = string(text)
		return err
	}))
	return files
}

func TestTrinoHealthCheckTellsTrinoFromAnotherServer(t *testing.T) {
	check := func(server string) error {
		probe := load(t)["trino"].HealthCheck.Test
		require.Equal(t, []string{"CMD", "bash", "-c"}, []string(probe[:3]))
		return exec.Command("bash", "-c", strings.Replace(probe[3], "http://127.0.0.1:8080", server, 1)).Run()
	}
	require.NoError(t, check(testenv.Trino(t)))
	require.Error(t, check(testenv.S3(t).Endpoint))
}
