package result

import (
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"time"
)

// Hardware is the machine that ran the clients and the proxy. What a system does not tell is empty.
type Hardware struct {
	System string `json:"system"`
	Cores  int    `json:"cores"`
	CPU    string `json:"cpu"`
	Memory string `json:"memory"`
	// LoadAverage is that of the minute before the run, which tells whether the machine had other work.
	LoadAverage string `json:"load_average"`
}

// NewRun returns a run of this program on this machine, starting now.
func NewRun() *Run {
	return &Run{Started: time.Now().UTC(), Commit: commit(), Hardware: Hardware{
		System: runtime.GOOS + "/" + runtime.GOARCH, Cores: runtime.NumCPU(),
		CPU:         find("/proc/cpuinfo", `model name\s*: (.*)`),
		Memory:      find("/proc/meminfo", `MemTotal:\s*(.*)`),
		LoadAverage: find("/proc/loadavg", `(\S+)`),
	}}
}

func find(path, pattern string) string {
	text, _ := os.ReadFile(path) // Only Linux has it.
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return ""
}

func commit() string {
	revision, changes := "unknown", ""
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" {
				revision = setting.Value
			} else if setting.Key == "vcs.modified" && setting.Value == "true" {
				changes = " with changes"
			}
		}
	}
	return revision + changes
}
