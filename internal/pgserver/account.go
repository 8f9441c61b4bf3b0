package pgserver

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// account is the user that Postgres runs as. The zero value is our own; Postgres refuses only root.
type account struct {
	other *syscall.Credential
}

// accountFor picks, for root, the data folder's owner, or else the first unprivileged user that exists.
func accountFor(dataDir string) (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	var stat syscall.Stat_t
	if syscall.Stat(dataDir, &stat) == nil {
		if stat.Uid == 0 {
			return account{}, fmt.Errorf("root owns the data, and Postgres refuses that; run chown -R nobody %s", dataDir)
		}
		return account{&syscall.Credential{Uid: stat.Uid, Gid: stat.Gid}}, nil
	}
	return unprivileged()
}

func unprivileged() (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		found, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseInt(found.Uid, 10, 64) // Negative for nobody on macOS.
		gid, gidErr := strconv.ParseInt(found.Gid, 10, 64)
		if uidErr == nil && gidErr == nil && uid != 0 {
			return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
		}
	}
	return account{}, errors.New("it cannot run as root; create a user named postgres, or run as another user")
}

// folderMode lets Postgres through the folders that we make, where it has to walk the path.
func folderMode() fs.FileMode {
	if os.Geteuid() == 0 && runtime.GOOS != "linux" {
		return 0o711
	}
	return 0o700
}

func (a account) own(path string) error {
	if a.other == nil {
		return nil
	}
	return os.Chown(path, int(a.other.Uid), int(a.other.Gid))
}

// pathTo is how a program reaches a folder that it inherits as its first extra file. Going through the descriptor
// skips the folders above, such as /root, which then need not be opened to another user.
func (a account) pathTo(dir *os.File) string {
	if a.other != nil && runtime.GOOS == "linux" {
		return "/proc/self/fd/3"
	}
	return dir.Name()
}

// advice ends an error message on systems that have no way round a closed folder.
func (a account) advice() string {
	if a.other != nil && runtime.GOOS != "linux" {
		return "; as root, choose a folder that other users can reach, or run without sudo"
	}
	return ""
}

// command keeps the caller's folder and PG variables, which are meant for clients, away from the program.
func (a account) command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: a.other}
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "PG") || strings.HasPrefix(variable, "HYBRIDPROXY_") ||
			strings.HasPrefix(variable, "AWS_")
	})
	cmd.Env = append(cmd.Env, "LC_ALL=C") // We read its messages.
	return cmd
}
