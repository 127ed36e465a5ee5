package e2e

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// ldapLine relays one site's connections to a directory that others go on using.
type ldapLine struct {
	addr string
	// sent counts bytes to the directory; refused, connections while the line is cut.
	sent, refused atomic.Int64

	mu   sync.Mutex
	up   context.Context
	down context.CancelFunc
}

func newLDAPLine(t *testing.T, target string) *ldapLine {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &ldapLine{addr: listener.Addr().String()}
	l.mend()
	t.Cleanup(func() { _ = listener.Close(); l.cut() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go l.carry(conn, target)
		}
	}()
	return l
}

func (l *ldapLine) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down()
}

func (l *ldapLine) mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.up, l.down = context.WithCancel(context.Background())
}

func (l *ldapLine) carry(client net.Conn, target string) {
	defer client.Close()
	l.mu.Lock()
	up := l.up
	l.mu.Unlock()
	server, err := new(net.Dialer).DialContext(up, "tcp", target)
	if err != nil {
		l.refused.Add(1)
		return
	}
	context.AfterFunc(up, func() { _ = server.Close() })
	go func() {
		_, _ = io.Copy(server, io.TeeReader(client, l))
		_ = server.Close()
	}()
	_, _ = io.Copy(client, server)
}

func (l *ldapLine) Write(b []byte) (int, error) {
	l.sent.Add(int64(len(b)))
	return len(b), nil
}
