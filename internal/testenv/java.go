package testenv

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const minJava = 25

// vectorModule is a line of java --list-modules. Trino needs that module, which trimmed run-times leave out.
var vectorModule = regexp.MustCompile(`jdk\.incubator\.vector@(\d+)`)

// findJava returns a java that can run Trino. The default one is often older.
func findJava() (string, error) {
	candidates := []string{filepath.Join(os.Getenv("JAVA_HOME"), "bin", "java"), "java"}
	for _, pattern := range []string{
		"/usr/lib/jvm/*",
		"/Library/Java/JavaVirtualMachines/*/Contents/Home",
		"/opt/homebrew/opt/openjdk*",
		"/usr/local/opt/openjdk*",
		filepath.Join(os.Getenv("HOME"), ".sdkman/candidates/java/*"),
	} {
		matches, _ := filepath.Glob(filepath.Join(pattern, "bin", "java")) // A bad pattern finds nothing.
		candidates = append(candidates, matches...)
	}
	for _, java := range candidates {
		modules, _ := exec.Command(java, "--list-modules").Output() // A missing java lists nothing.
		if match := vectorModule.FindSubmatch(modules); match != nil {
			if version, _ := strconv.Atoi(string(match[1])); version >= minJava {
				return java, nil
			}
		}
	}
	return "", errors.New("found no Java 25 for Trino; install a JDK such as Temurin 25, and set JAVA_HOME")
}

// compilerFor returns the javac beside java, or else the default one.
func compilerFor(java string) string {
	if javac, err := exec.LookPath(filepath.Join(filepath.Dir(java), "javac")); err == nil {
		return javac
	}
	return "javac"
}
