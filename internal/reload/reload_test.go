package reload_test

import (
	"bytes"
	"io/fs"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/reload"
)

// number is a reloaded value that the file "n" holds.
type number struct {
	*reload.Value[int]
	log    bytes.Buffer
	loads  int
	denied bool
}

func (n *number) load() (int, error) {
	n.loads++
	if n.denied {
		return 0, &fs.PathError{Op: "open", Path: "n", Err: fs.ErrPermission}
	}
	raw, err := os.ReadFile("n")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(string(raw))
}

func (n *number) expect(t *testing.T, value, loggedErrors int) {
	t.Helper()
	for range 2 {
		if got := n.Get(); got != value || strings.Count(n.log.String(), "level=ERROR") != loggedErrors {
			t.Fatalf("got %d, want %d with %d errors in the log:\n%s", got, value, loggedErrors, &n.log)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// write gives every file the same time, so that tests choose what differs.
func write(t *testing.T, path, content string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(content), 0o600))
	check(t, os.Chtimes(path, time.Time{}, time.Unix(1000, 0)))
}

func start(t *testing.T) *number {
	t.Chdir(t.TempDir())
	write(t, "n", "1")
	n := new(number)
	var err error
	n.Value, err = reload.New(slog.New(slog.NewTextHandler(&n.log, nil)), n.load, "other", "n")
	check(t, err)
	return n
}

func TestEachKindOfChangeIsSeen(t *testing.T) {
	n := start(t)
	n.expect(t, 1, 0)

	write(t, "n", "22")
	n.expect(t, 22, 0)

	write(t, "new", "33")
	check(t, os.Rename("new", "n"))
	n.expect(t, 33, 0)

	write(t, "n", "44")
	check(t, os.Chtimes("n", time.Time{}, time.Unix(500, 0)))
	n.expect(t, 44, 0)
}

func TestABadFileKeepsTheLastValueAndIsLoggedOnce(t *testing.T) {
	n := start(t)
	write(t, "n", "half")
	n.expect(t, 1, 1)
	if n.loads != 2 {
		t.Errorf("%d loads; a damaged file is parsed once", n.loads)
	}
	check(t, os.Remove("n"))
	n.expect(t, 1, 2)
	write(t, "n", "2")
	n.expect(t, 2, 2)
}

func TestAFileThatBecomesReadableIsLoaded(t *testing.T) {
	n := start(t)
	write(t, "n", "22")
	n.denied = true
	n.expect(t, 1, 1)
	n.denied = false
	n.expect(t, 22, 1)
}

func TestParallelCallersLoadOnce(t *testing.T) {
	n := start(t)
	write(t, "n", "22")
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { n.Get() })
	}
	callers.Wait()
	if n.loads != 2 {
		t.Errorf("%d loads", n.loads)
	}
}

func TestNewFailsWithItsLoad(t *testing.T) {
	if _, err := reload.New(slog.New(slog.DiscardHandler), (&number{denied: true}).load); err == nil {
		t.Error("no error")
	}
}
