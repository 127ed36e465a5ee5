package listen

import (
	"errors"
	"net"
	"os"
	"syscall"
)

// Adopt listens on a socket that another process opened. Closing the listener leaves
// a unix socket's path in place.
func Adopt(f *os.File) (net.Listener, error) {
	raw, err := f.SyscallConn()
	if err != nil {
		return nil, err
	}
	// net.FileListener would take a connection too, and then fail at every Accept.
	listening := 0
	if err := raw.Control(func(fd uintptr) {
		listening, _ = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_ACCEPTCONN)
	}); err != nil {
		return nil, err
	}
	if listening <= 0 {
		return nil, errors.New("it is not a listening socket")
	}
	return net.FileListener(f)
}
