package httpfront

import (
	"bufio"
	"net"
)

// readAhead gives each connection a small buffer. fasthttp waits for a request by reading
// one byte, and would otherwise need a second system call for the rest.
type readAhead struct{ net.Listener }

func (l readAhead) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &bufferedConn{c, bufio.NewReader(c)}, nil
}

type bufferedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c *bufferedConn) Read(b []byte) (int, error) { return c.reader.Read(b) }
