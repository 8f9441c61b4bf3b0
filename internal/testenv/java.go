package testenv

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const (
	minJava          = 25
	copyDependencies = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
)

// javaRelease reads a JDK's release file. Trino needs the vector module, which trimmed run-times leave out.
var javaRelease = regexp.MustCompile(`(?s)JAVA_VERSION="(\d+).*jdk\.incubator\.vector`)

// findJava returns a java that can run Trino. The default one is often older.
func findJava() (string, error) {
	onPath, _ := exec.LookPath("java") // A candidate that is missing is passed over below.
	candidates := []string{filepath.Join(os.Getenv("JAVA_HOME"), "bin", "java"), onPath}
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
		java, _ = filepath.EvalSymlinks(java)
		release, _ := os.ReadFile(filepath.Join(java, "../../release"))
		if match := javaRelease.FindSubmatch(release); match != nil {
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
