package rawconn

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/net/nettest"
)

func TestKeepsTheContractOfNetConn(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		t.Run(network, func(t *testing.T) {
			nettest.TestConn(t, func() (accepted, dialed net.Conn, stop func(), err error) {
				l, err := nettest.NewLocalListener(network)
				if err != nil {
					return nil, nil, nil, err
				}
				defer l.Close()
				if dialed, err = net.Dial(network, l.Addr().String()); err != nil {
					return nil, nil, nil, err
				}
				accepted, err = Listener(l).Accept()
				return accepted, wrap(dialed), func() { accepted.Close(); dialed.Close() }, err
			})
		})
	}
}

// briefPair returns a connection on which the client has sent one byte.
func briefPair(t *testing.T) (Acceptor, Stream, net.Conn) {
	l, err := nettest.NewLocalListener("tcp")
	if err != nil {
		t.Fatal(err)
	}
	a := Brief(l)
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close(); client.Close() })
	_, sendErr := client.Write([]byte{1})
	s, err := a.Accept()
	if err = errors.Join(sendErr, err); err != nil {
		t.Fatal(err)
	}
	if n, err := s.Read(make([]byte, 8)); n != 1 || err != nil {
		t.Fatalf("read %d bytes: %v", n, err)
	}
	return a, s, client
}

func TestBriefStreamWritesMoreThanTheSocketHolds(t *testing.T) {
	_, s, client := briefPair(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent) // it never fails
	go func() {
		if n, err := s.Write(sent); n != len(sent) || err != nil {
			t.Errorf("wrote %d bytes: %v", n, err)
		}
		s.Close()
	}()
	if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got %d other bytes: %v", len(got), err)
	}
}

func TestBriefStreamKeepsADeadlineSetBeforeItsFirstWait(t *testing.T) {
	_, s, _ := briefPair(t)
	defer s.Close()
	if err := s.SetReadDeadline(time.Now()); err != nil {
		t.Fatal(err)
	}
	if _, err := s.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestBriefEndsOnce(t *testing.T) {
	a, s, _ := briefPair(t)
	if err := errors.Join(s.Close(), a.Close()); err != nil {
		t.Fatal(err)
	}
	// The descriptor's number may be another connection's by now.
	if _, err := s.Write([]byte{1}); err == nil || s.Close() == nil {
		t.Error("a closed stream still works")
	}
	if _, err := a.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
