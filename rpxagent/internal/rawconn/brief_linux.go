package rawconn

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

type acceptor struct {
	*os.File
	raw syscall.RawConn
}

// brief returns nil, and leaves l open, if it cannot take l over.
func brief(l net.Listener) Acceptor {
	tcp, ok := l.(*net.TCPListener)
	if !ok {
		return nil
	}
	file, err := tcp.File()
	if err != nil {
		return nil
	}
	raw, err := file.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			// Both only save time. With the first, a connection comes with its first bytes.
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 1)
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
		})
	}
	if err != nil {
		_ = file.Close()
		return nil
	}
	_ = l.Close() // file is a second descriptor of the same socket
	return acceptor{file, raw}
}

func (a acceptor) Accept() (Stream, error) {
	var socket uintptr
	var errno syscall.Errno
	err := a.raw.Read(func(fd uintptr) bool {
		for errno = syscall.EINTR; errno == syscall.EINTR || errno == syscall.ECONNABORTED; {
			socket, _, errno = syscall.RawSyscall6(unix.SYS_ACCEPT4, fd, 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		}
		return errno != syscall.EAGAIN
	})
	switch {
	case err != nil: // it has no deadline, so it was closed
		return nil, errors.Join(net.ErrClosed, err)
	case errno != 0:
		return nil, os.NewSyscallError("accept4", errno)
	}
	return &stream{fd: socket}, nil
}

// stream is a bare socket until it first has to wait. Then it becomes a file, which Go's
// poller watches and which takes over the descriptor and the deadlines.
type stream struct {
	fd              uintptr
	file            *os.File
	closed          bool
	readBy, writeBy time.Time
}

func (s *stream) bare() bool { return s.file == nil && !s.closed }

// polled returns nil after a bare socket is closed. A nil file fails every call.
func (s *stream) polled() *os.File {
	if s.bare() {
		s.file = os.NewFile(s.fd, "socket")
		if errors.Join(s.file.SetReadDeadline(s.readBy), s.file.SetWriteDeadline(s.writeBy)) != nil {
			_ = s.file.Close() // rather than wait for ever
		}
	}
	return s.file
}

func (s *stream) Read(b []byte) (int, error) {
	if t := (transfer{buffer: b}); s.bare() && len(b) > 0 && t.read(s.fd) {
		if t.errno != 0 {
			return 0, os.NewSyscallError("read", t.errno)
		} else if t.done == 0 {
			return 0, io.EOF
		}
		return t.done, nil
	}
	return s.polled().Read(b)
}

func (s *stream) Write(b []byte) (int, error) {
	t := transfer{buffer: b}
	if s.bare() && t.write(s.fd) {
		if t.errno != 0 {
			return t.done, os.NewSyscallError("write", t.errno)
		}
		return t.done, nil
	}
	n, err := s.polled().Write(b[t.done:])
	return t.done + n, err
}

func (s *stream) SetReadDeadline(t time.Time) error {
	if s.readBy = t; s.bare() {
		return nil
	}
	return s.file.SetReadDeadline(t)
}

func (s *stream) SetWriteDeadline(t time.Time) error {
	if s.writeBy = t; s.bare() {
		return nil
	}
	return s.file.SetWriteDeadline(t)
}

func (s *stream) Close() error {
	if !s.bare() {
		return s.file.Close()
	}
	s.closed = true
	if _, _, errno := syscall.RawSyscall(syscall.SYS_CLOSE, s.fd, 0, 0); errno != 0 {
		return os.NewSyscallError("close", errno)
	}
	return nil
}
