// Package systemd speaks the service manager's protocols: passed sockets, state
// notices and the watchdog. Without a service manager it only opens sockets.
package systemd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/coreos/go-systemd/v22/activation"

	"github.com/ipasso/ipasso/internal/listen"
)

// Address is a config key that names a listener. Its value is empty if the config leaves it off.
type Address struct{ Key, Value string }

// Sockets holds the listeners of each config key.
type Sockets map[string][]net.Listener

// Listen takes the sockets that were passed to this process, and opens the addresses
// that none of them stands for. A socket belongs to the key that it is named after.
// Unnamed ones go, in order, to the remaining addresses that have a value.
func Listen(ctx context.Context, addresses ...Address) (Sockets, error) {
	sockets := Sockets{}
	if err := sockets.adopt(activation.Files(true), addresses); err != nil {
		sockets.Close()
		return nil, err
	}
	for _, a := range sockets.lacking(addresses) {
		l, err := listen.Open(ctx, a.Value)
		if err != nil {
			sockets.Close()
			return nil, fmt.Errorf("%s = %q: %w", a.Key, a.Value, err)
		}
		sockets[a.Key] = []net.Listener{l}
	}
	return sockets, nil
}

// Close closes this process's end of every socket. Passed ones go on queueing connections.
func (s Sockets) Close() {
	for _, listeners := range s {
		for _, l := range listeners {
			_ = l.Close() // most are closed already, by their servers
		}
	}
}

func (s Sockets) adopt(files []*os.File, addresses []Address) error {
	var keys []string
	for _, a := range addresses {
		keys = append(keys, a.Key)
	}
	fix := "set its FileDescriptorName to one of " + strings.Join(keys, ", ") + ", or turn on the feature that it is for"
	var nameless []*os.File
	for _, f := range files {
		defer f.Close() // a listener has a descriptor of its own
		if unnamed(f.Name()) {
			nameless = append(nameless, f)
		} else if !slices.Contains(keys, f.Name()) {
			return fmt.Errorf("the passed socket %q has no use; %s", f.Name(), fix)
		} else if err := s.add(f.Name(), f); err != nil {
			return err
		}
	}
	free := s.lacking(addresses)
	if len(nameless) > len(free) {
		return errors.New("a passed socket has no name and no use; " + fix)
	}
	for i, f := range nameless {
		if err := s.add(free[i].Key, f); err != nil {
			return err
		}
	}
	return nil
}

func (s Sockets) add(key string, f *os.File) error {
	l, err := listen.Adopt(f)
	if err != nil {
		return fmt.Errorf("the socket passed for %s: %w; use ListenStream, without Accept=yes", key, err)
	}
	s[key] = append(s[key], l)
	return nil
}

func (s Sockets) lacking(addresses []Address) []Address {
	return slices.DeleteFunc(slices.Clone(addresses), func(a Address) bool { return a.Value == "" || s[a.Key] != nil })
}

// unnamed knows the names that systemd and the activation package make up.
func unnamed(name string) bool {
	return name == "unknown" || strings.HasSuffix(name, ".socket") || strings.HasPrefix(name, "LISTEN_FD_")
}
