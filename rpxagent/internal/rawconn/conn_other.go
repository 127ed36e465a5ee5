//go:build !linux

package rawconn

import "net"

func wrap(c net.Conn) net.Conn { return c }

func brief(net.Listener) Acceptor { return nil }
