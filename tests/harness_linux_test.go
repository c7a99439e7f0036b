package tests

import (
	"os/exec"
	"syscall"
)

// dieWithTests covers a panic or a time-out of the tests, which runs no cleanup.
func dieWithTests(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
