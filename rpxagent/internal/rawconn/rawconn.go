// Package rawconn reads and writes sockets without telling Go's scheduler.
//
// An ordinary system call wakes the runtime's monitor thread, in case the call blocks.
// The agent sleeps between any two checks, so that would cost about a fifth of each.
// Go's sockets never block, and waiting is still left to its poller, deadlines and all.
package rawconn

import (
	"io"
	"net"
	"time"
)

// Listener returns l with such connections, on Linux.
func Listener(l net.Listener) net.Listener { return listener{l} }

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return wrap(c), nil
}

// Stream is a connection that one goroutine uses at a time.
type Stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Acceptor is a listener of Streams. Once closed, it fails with net.ErrClosed.
type Acceptor interface {
	Accept() (Stream, error)
	io.Closer
}

// Brief takes over l, for clients that connect, ask at once and hang up. Setting up a
// net.Conn takes more system calls than such a talk does.
func Brief(l net.Listener) Acceptor {
	if a := brief(l); a != nil {
		return a
	}
	return plainAcceptor{l}
}

type plainAcceptor struct{ net.Listener }

func (a plainAcceptor) Accept() (Stream, error) { return a.Listener.Accept() }
