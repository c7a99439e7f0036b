//go:build !linux

package tests

import "os/exec"

// dieWithTests does nothing: only Linux can tie a process to its parent.
func dieWithTests(*exec.Cmd) {}
