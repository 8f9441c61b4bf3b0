package testenv

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// Python returns the bin folder of a virtual environment that has what a requirements file lists.
func Python(t testing.TB, requirements string) string {
	t.Helper()
	dir, err := python(t.Context(), requirements)
	require.NoError(t, err)
	return dir
}

func python(ctx context.Context, requirements string) (string, error) {
	venv, err := installed(ctx, "python", []string{requirements},
		[]string{"python3", "-m", "venv", "."},
		[]string{"bin/python", "-m", "pip", "install", "--requirement", filepath.Base(requirements)})
	return filepath.Join(venv, "bin"), err
}

// PythonSource returns the unpacked source release of a package that a requirements file pins.
func PythonSource(t testing.TB, requirements, name string) string {
	t.Helper()
	dir, err := installed(t.Context(), name+"-source", []string{requirements},
		[]string{
			filepath.Join(Python(t, requirements), "python"), "-m", "pip", "download",
			"--constraint", filepath.Base(requirements), "--no-deps", "--no-binary", name, name,
		},
		[]string{"sh", "-c", "tar -xzf *.tar.gz --strip-components=1"})
	require.NoError(t, err)
	return dir
}

// NodeModules returns a node_modules folder that has what a project's package-lock.json lists.
func NodeModules(t testing.TB, project string) string {
	t.Helper()
	dir, err := installed(t.Context(), "node", []string{filepath.Join(project, "package.json"), filepath.Join(project, "package-lock.json")},
		[]string{"npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"})
	require.NoError(t, err)
	return filepath.Join(dir, "node_modules")
}

// Java returns a java, and a class path that has a folder's sources, compiled, and the dependencies of its pom.xml.
func Java(t testing.TB, project string) (java, classPath string) {
	t.Helper()
	java = must(t, findJava)
	dir, err := installed(t.Context(), "java", filesIn(t, project),
		[]string{"mvn", "--batch-mode", "--quiet", copyDependencies, "-DincludeScope=runtime", "-DoutputDirectory=lib"},
		[]string{"sh", "-c", `"$0" -proc:none -cp 'lib/*' *.java`, compilerFor(java)})
	require.NoError(t, err)
	return java, dir + ":" + filepath.Join(dir, "lib", "*")
}

// GoProgram returns the program that a folder with a module of its own builds.
func GoProgram(t testing.TB, project string) string {
	t.Helper()
	dir, err := installed(t.Context(), "go", filesIn(t, project), []string{"go", "build", "-buildvcs=false", "-o", "program"})
	require.NoError(t, err)
	return filepath.Join(dir, "program")
}

func filesIn(t testing.TB, dir string) []string {
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	require.NoError(t, err)
	return files
}

// installed returns a folder in the cache, into which the files have been copied and where the commands have run.
func installed(ctx context.Context, kind string, files []string, commands ...[]string) (_ string, err error) {
	contents := make([][]byte, len(files))
	for i, file := range files {
		if contents[i], err = os.ReadFile(file); err != nil {
			return "", err
		}
	}
	return cached(ctx, kind+"-"+digest(contents...), func(dir string) error {
		for i, file := range files {
			if err := os.WriteFile(filepath.Join(dir, filepath.Base(file)), contents[i], 0o644); err != nil {
				return err
			}
		}
		for _, words := range commands {
			if err := run(command(dir, nil, words[0], words[1:]...)); err != nil {
				return err
			}
		}
		return nil
	})
}
