// Package version says which build of ipasso this is.
package version

import "runtime/debug"

// stamped is set by the Makefile, through the linker.
var stamped string

// String is the version that the Makefile or else the Go tool stamped, or "devel".
func String() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
