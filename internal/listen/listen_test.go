package listen_test

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/listen"
)

func TestCheck(t *testing.T) {
	for address, want := range map[string]bool{
		":80": true, "127.0.0.1:0": true, "[::1]:80": true, "unix:a.sock": true,
		"": false, "80": false, "unix:": false, "/run/a.sock": false, ":http": false, ":65536": false, "::1:80": false, "http://a:80": false,
	} {
		if err := listen.Check(address); (err == nil) != want {
			t.Errorf("%q: got %v", address, err)
		}
	}
}

func open(t *testing.T, address string) net.Listener {
	t.Helper()
	l, err := listen.Open(t.Context(), address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func expectReachable(t *testing.T, l net.Listener) {
	t.Helper()
	conn, err := net.Dial(l.Addr().Network(), l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.Close()
}

func expectRefusal(t *testing.T, address, want string) {
	t.Helper()
	if _, err := listen.Open(t.Context(), address); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", address, err, want)
	}
}

func TestTCP(t *testing.T) {
	l := open(t, "127.0.0.1:0")
	expectReachable(t, l)
	expectRefusal(t, l.Addr().String(), "in use")
}

func TestSocketIsOpenToTheProxysUser(t *testing.T) {
	t.Chdir(t.TempDir())
	expectReachable(t, open(t, "unix:run/ipasso/a.sock"))
	if info, err := os.Stat("run/ipasso/a.sock"); err != nil || info.Mode().Perm() != 0o666 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	first := open(t, "unix:a.sock")
	expectRefusal(t, "unix:a.sock", "another process listens")
	expectReachable(t, first)

	first.(*net.UnixListener).SetUnlinkOnClose(false)
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	expectReachable(t, open(t, "unix:a.sock"))

	if err := os.WriteFile("file", []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	expectRefusal(t, "unix:file", "not a socket")
	if content, err := os.ReadFile("file"); string(content) != "keep" {
		t.Errorf("the file holds %q, %v", content, err)
	}
	expectRefusal(t, "unix:"+strings.Repeat("a", 120), "choose a shorter one")
}
