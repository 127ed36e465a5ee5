package proc

import (
	"fmt"
	"os"
	"runtime"
	"slices"
)

// Standalone is a T for TestMain and for programs.
type Standalone struct {
	cleanups []func()
	failed   bool
}

// Run calls body, then its cleanups, and reports whether all went well. A skip is a
// failure here, since nothing else would run.
func Run(body func(t *Standalone)) bool {
	t := &Standalone{}
	t.call(func() { body(t) })
	for _, cleanup := range slices.Backward(t.cleanups) {
		t.call(cleanup)
	}
	return !t.failed
}

// call gives f a goroutine that Fatalf can end.
func (*Standalone) call(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
}

// Helper does nothing.
func (*Standalone) Helper() {}

// Logf prints a line to standard error.
func (*Standalone) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// Fatalf prints a line and ends the body.
func (t *Standalone) Fatalf(format string, args ...any) {
	t.Logf(format, args...)
	t.failed = true
	runtime.Goexit()
}

// Skipf is Fatalf.
func (t *Standalone) Skipf(format string, args ...any) { t.Fatalf(format, args...) }

// Cleanup adds a function to call at the end, before those added earlier.
func (t *Standalone) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }

// Failed reports whether Fatalf was called.
func (t *Standalone) Failed() bool { return t.failed }
