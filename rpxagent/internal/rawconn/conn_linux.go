package rawconn

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

type conn struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the call under way in one direction. Keeping it here, with its function
// bound once, spares each call an allocation.
type transfer struct {
	mu      sync.Mutex
	attempt func(fd uintptr) (finished bool)
	buffer  []byte
	done    int
	errno   syscall.Errno
}

// wrap leaves alone what is no plain socket, such as TLS.
func wrap(c net.Conn) net.Conn {
	socket, ok := c.(syscall.Conn)
	if !ok {
		return c
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return c
	}
	w := &conn{Conn: c, raw: raw}
	w.in.attempt, w.out.attempt = w.in.read, w.out.write
	return w
}

func (c *conn) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	t := &c.in
	t.mu.Lock()
	defer t.mu.Unlock()
	t.buffer, t.done, t.errno = b, 0, 0
	n, err := c.result(t, "read", c.raw.Read(t.attempt))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *conn) Write(b []byte) (int, error) {
	t := &c.out
	t.mu.Lock()
	defer t.mu.Unlock()
	t.buffer, t.done, t.errno = b, 0, 0
	return c.result(t, "write", c.raw.Write(t.attempt))
}

func (c *conn) result(t *transfer, op string, err error) (int, error) {
	if t.buffer = nil; err == nil && t.errno != 0 {
		err = &net.OpError{Op: op, Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, t.errno)}
	}
	return t.done, err
}

func (t *transfer) read(fd uintptr) bool { return t.call(syscall.SYS_READ, fd) }

func (t *transfer) write(fd uintptr) bool {
	for t.done < len(t.buffer) && t.errno == 0 {
		if !t.call(syscall.SYS_WRITE, fd) {
			return false
		}
	}
	return true
}

// call reports false if the socket is not ready.
func (t *transfer) call(trap, fd uintptr) bool {
	for {
		rest := t.buffer[t.done:]
		n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest))) //nolint:gosec // as syscall.Read does
		switch errno {
		case syscall.EINTR:
			continue
		case syscall.EAGAIN:
			return false
		case 0:
			t.done += int(n)
		}
		t.errno = errno
		return true
	}
}
