package wire

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// A socket reads and writes without telling Go's scheduler. The calls never block, but one that wakes a local peer is
// often preempted by it, and the scheduler would then wake other threads to take over.
type socket struct {
	raw              syscall.RawConn
	reading, writing transfer
}

// A transfer is kept from call to call, so that none allocates.
type transfer struct {
	trap   uintptr
	buffer []byte
	done   int
	errno  syscall.Errno
	try    func(fd uintptr) (over bool)
}

// direct returns the quickest way to use a connection.
func direct(conn net.Conn) io.ReadWriter {
	tcp, plain := conn.(*net.TCPConn)
	if !plain {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{raw: raw, reading: transfer{trap: syscall.SYS_READ}, writing: transfer{trap: syscall.SYS_WRITE}}
	s.reading.try, s.writing.try = s.reading.call, s.writing.call
	return s
}

func (t *transfer) call(fd uintptr) (over bool) {
	for {
		done, _, errno := syscall.RawSyscall(t.trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(t.buffer))), uintptr(len(t.buffer)))
		if t.done, t.errno = int(done), errno; errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) run(name string, await func(func(uintptr) bool) error, buffer []byte) (int, error) {
	t.buffer = buffer
	err := await(t.try)
	if t.buffer = nil; err == nil && t.errno != 0 {
		err = os.NewSyscallError(name, t.errno)
	}
	if err != nil {
		return 0, err
	}
	return t.done, nil
}

func (s *socket) Read(p []byte) (int, error) {
	read, err := s.reading.run("read", s.raw.Read, p)
	if read == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return read, err
}

func (s *socket) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var more int
		more, err = s.writing.run("write", s.raw.Write, p[written:])
		written += more
	}
	return written, err
}
