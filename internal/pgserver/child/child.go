package child

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

const pollInterval = 20 * time.Millisecond

// Process is a running child.
type Process struct {
	cmd  *exec.Cmd
	stop syscall.Signal
	done chan struct{}
	err  error // Set before done is closed.
}

// Start runs cmd in a process group of its own. The child gets the stop signal from Stop, or when this process
// ends in any way.
func Start(cmd *exec.Cmd, stop syscall.Signal) (*Process, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	watchdog, err := startWatchdog(cmd.Process.Pid, stop)
	if err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return nil, fmt.Errorf("start the watchdog of %s: %w", cmd.Path, err)
	}
	p := &Process{cmd: cmd, stop: stop, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.err = cmd.Wait()
		_ = watchdog.Process.Kill()
		_ = watchdog.Wait()
	}()
	return p, nil
}

// startWatchdog runs a shell that signals pid when its input ends. Only this process holds the other end of the
// pipe, and the kernel closes it even after kill -9. Unlike a parent-death signal, this works on macOS too.
func startWatchdog(pid int, stop syscall.Signal) (*exec.Cmd, error) {
	cmd := exec.Command("/bin/sh", "-c", `read -r line; kill "-$1" "$2"`,
		"watchdog", strconv.Itoa(int(stop)), strconv.Itoa(pid))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return cmd, cmd.Start()
}

// PID returns the child's process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed when the child has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Stop sends the stop signal, waits for the child to end and returns how it ended. It may be called again.
func (p *Process) Stop() error {
	_ = p.cmd.Process.Signal(p.stop) // Fails only if the child has ended, which Wait reports.
	<-p.done
	return p.err
}

// Await returns once ready does. It fails if the child or ctx ends first.
func (p *Process) Await(ctx context.Context, ready func() bool) error {
	return Poll(ctx, func() (bool, error) {
		select {
		case <-p.done:
			return false, errors.New("ended with " + p.cmd.ProcessState.String())
		default:
			return ready(), nil
		}
	})
}

// Poll calls check until it holds or fails, or ctx ends. It is for changes in other processes, which send no event.
func Poll(ctx context.Context, check func() (bool, error)) error {
	for {
		if ok, err := check(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pollInterval):
		}
	}
}

// FreeAddress returns a loopback host and port that nothing listened on a moment ago.
func FreeAddress() (*net.TCPAddr, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("find a free port: %w", err)
	}
	return listener.Addr().(*net.TCPAddr), listener.Close()
}
