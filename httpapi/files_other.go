//go:build !unix

package httpapi

import "math"

// openFileLimit is how many files the process may have open.
func openFileLimit() uint64 { return math.MaxUint64 }
