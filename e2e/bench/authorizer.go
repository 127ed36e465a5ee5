package main

import (
	"bytes"
	"context"
	"net"
	"runtime"
)

// authorizeAll is a FastCGI authorizer that parses nothing and admits everyone as user0.
// Apache's request always has the id 1, and ends with an empty PARAMS record.
func authorizeAll(addr string) error {
	runtime.GOMAXPROCS(1)
	const stdout = "Status: 200\r\nVariable-REMOTE_USER: user0\r\n\r\n"
	record := func(kind, length byte) []byte { return []byte{1, kind, 0, 1, 0, length, 0, 0} }
	end := record(4, 0)
	reply := bytes.Join([][]byte{record(6, byte(len(stdout))), []byte(stdout), record(6, 0), record(3, 8), make([]byte, 8)}, nil)
	l, err := (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", addr)
	if err != nil {
		return err
	}
	// More workers than wrk has connections, so that none waits for another.
	failed := make(chan error)
	for range 2 * connections {
		go func() {
			request := make([]byte, 16<<10)
			for {
				conn, err := l.Accept()
				if err != nil {
					failed <- err
					return
				}
				for n := 0; err == nil && n < len(request); {
					var more int
					more, err = conn.Read(request[n:])
					if n += more; bytes.HasSuffix(request[:n], end) {
						_, _ = conn.Write(reply) // Apache fails the request if this is lost
						break
					}
				}
				_ = conn.Close()
			}
		}()
	}
	return <-failed
}
