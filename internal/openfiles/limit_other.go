//go:build !unix

package openfiles

import "math"

// limit is how many files the process may have open.
func limit() uint64 { return math.MaxUint64 }
