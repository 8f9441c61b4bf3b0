package crashpoint

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// An Order has the process killed at a passing of a point, counted from 1, or a while after it.
// It replaces the last one, so the zero Order disarms.
type Order struct {
	Point   Point         `json:"point"`
	Passing int64         `json:"passing"`
	Delay   time.Duration `json:"delay_ns,omitempty"`
	// Freeze stops the process instead, until it gets SIGCONT.
	Freeze bool `json:"freeze,omitempty"`
}

// The process prints Taken when an order is in force, and Fired as its last words.
const (
	Taken = "crash order taken"
	Fired = "crash order carried out"
)

type countdown struct {
	Order
	passings atomic.Int64
}

var (
	armed atomic.Pointer[countdown]
	// arming keeps an order from firing once the next has been reported as taken.
	arming sync.Mutex
)

// Pass marks the point. Unarmed, it costs one atomic load.
func (p Point) Pass() {
	c := armed.Load()
	switch {
	case c == nil || c.Point != p || c.passings.Add(1) != c.Passing:
	case c.Delay > 0:
		time.AfterFunc(c.Delay, c.fire)
	default:
		c.fire()
	}
}

func (c *countdown) fire() {
	arming.Lock()
	defer arming.Unlock()
	if armed.Load() != c {
		return
	}
	fmt.Println(Fired)
	if c.Freeze {
		woken := make(chan os.Signal, 1)
		signal.Notify(woken, syscall.SIGCONT)
		defer signal.Stop(woken)
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // A process may always signal itself.
		<-woken
		return
	}
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	select {}
}

// Obey takes orders in JSON for the rest of the process's life. It returns once the first is in force.
func Obey(orders io.Reader) error {
	decoder := json.NewDecoder(orders)
	if err := take(decoder); err != nil {
		return fmt.Errorf("read a crash order: %w", err)
	}
	go func() {
		for take(decoder) == nil {
			continue
		}
	}()
	return nil
}

func take(decoder *json.Decoder) error {
	var next countdown
	if err := decoder.Decode(&next.Order); err != nil {
		return err
	}
	arming.Lock()
	defer arming.Unlock()
	armed.Store(&next)
	fmt.Println(Taken)
	return nil
}
