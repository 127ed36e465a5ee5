package systemd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func passed(socket interface{ File() (*os.File, error) }, name string) *os.File {
	f := must(socket.File())
	defer f.Close()
	return os.NewFile(uintptr(must(syscall.Dup(int(f.Fd())))), name)
}

func TestWhichKeyASocketServes(t *testing.T) {
	addresses := []Address{{"listen", ":1"}, {"off", ""}, {"second", ":2"}}
	for names, want := range map[string]string{
		"unknown":                 "[listen]",
		"LISTEN_FD_3 a.socket":    "[listen second]",
		"a.socket listen":         "[second listen]",
		"listen listen off":       "[listen listen off]",
		"second":                  "[second]",
		"lisen":                   `"lisen" has no use; set its FileDescriptorName to one of listen, off, second`,
		"unknown unknown unknown": "no name and no use",
	} {
		var files []*os.File
		var order []string
		for name := range strings.FieldsSeq(names) {
			l := must(net.Listen("tcp", "127.0.0.1:0"))
			files, order = append(files, passed(l.(*net.TCPListener), name)), append(order, l.Addr().String())
			_ = l.Close()
		}
		sockets := Sockets{}
		err := sockets.adopt(files, addresses)
		keys := make([]string, len(order))
		for key, listeners := range sockets {
			for _, l := range listeners {
				keys[slices.Index(order, l.Addr().String())] = key
			}
		}
		sockets.Close()
		if got := fmt.Sprint(keys, err); !strings.Contains(got, want) || (err == nil) != (want[0] == '[') {
			t.Errorf("%s: got %s, want %s", names, got, want)
		}
	}
}

func TestAPassedConnectionIsRefused(t *testing.T) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	conn := must(net.Dial("tcp", l.Addr().String()))
	defer conn.Close()
	err := Sockets{}.adopt([]*os.File{passed(conn.(*net.TCPConn), "listen")}, []Address{{"listen", ":1"}})
	if err == nil || !strings.Contains(err.Error(), "Accept=yes") {
		t.Errorf("got %v", err)
	}
}

func TestTheWatchdogIsFedOnlyAfterAnAnswer(t *testing.T) {
	t.Chdir(t.TempDir())
	manager := must(net.ListenPacket("unixgram", "notify"))
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	t.Setenv("WATCHDOG_USEC", "4000")
	ctx, stop := context.WithCancel(t.Context())
	probes := 0
	Service{Log: slog.New(slog.DiscardHandler), Probe: func(context.Context) error {
		if probes++; probes == 2 {
			return nil
		} else if probes == 5 {
			stop()
		}
		return errors.New("hung")
	}}.Run(ctx)
	for _, want := range []string{"READY=1", "WATCHDOG=1", "STOPPING=1"} {
		notice := make([]byte, 100)
		if n, _, err := manager.ReadFrom(notice); string(notice[:n]) != want {
			t.Fatalf("got %q, %v; want %s", notice[:n], err, want)
		}
	}
}

func TestProbeFailsWhenTheHandlerHangs(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		giveUp()
		<-r.Context().Done()
	}))
	defer server.Close()
	if err := Probe(server.Listener.Addr(), false)(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
