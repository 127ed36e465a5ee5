package rawconn

import (
	"net"
	"testing"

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
