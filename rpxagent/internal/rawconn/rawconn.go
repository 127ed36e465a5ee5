// Package rawconn reads and writes sockets without telling Go's scheduler.
//
// An ordinary system call wakes the runtime's monitor thread, in case the call blocks.
// The agent sleeps between any two checks, so that would cost about a fifth of each.
// Go's sockets never block, and waiting is still left to its poller, deadlines and all.
package rawconn

import "net"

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
