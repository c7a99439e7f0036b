//go:build unix

package openfiles

import (
	"math"
	"syscall"
)

// limit is how many files the process may have open.
func limit() uint64 {
	var rlimit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &rlimit) != nil {
		return math.MaxUint64
	}
	return uint64(rlimit.Cur) //nolint:unconvert // It is signed on FreeBSD.
}
