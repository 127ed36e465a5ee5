package main

import (
	"regexp"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"ipasso": main})
}

func TestScripts(t *testing.T) {
	// The race detector would otherwise idle for a second at each exit.
	setup := func(env *testscript.Env) error { env.Setenv("GORACE", "atexit_sleep_ms=0"); return nil }
	testscript.Run(t, testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Setup: setup,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"setenv": setenv}})
}

// setenv NAME PATTERN keeps what the pattern's group matches in the last output.
func setenv(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}
