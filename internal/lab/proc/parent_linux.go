package proc

import "syscall"

// endWithParent covers the endings that run no cleanup: a timeout, a panic, Ctrl-C.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGTERM }
