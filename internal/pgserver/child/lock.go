package child

import (
	"context"
	"errors"
	"os"
	"syscall"
)

// TryLock takes the exclusive lock on an open file or folder, and reports false if it is held.
// The lock lasts until the file is closed here and in every child that inherited it.
func TryLock(file *os.File) (bool, error) {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, os.NewSyscallError("lock "+file.Name(), err)
}

// Lock is TryLock that waits.
func Lock(ctx context.Context, file *os.File) error {
	return Poll(ctx, func() (bool, error) { return TryLock(file) })
}
