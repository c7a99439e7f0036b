// Package openfiles divides the process's limit on open files, so that neither clients
// nor links can take what the store needs.
package openfiles

// The API, the links and the store's tables have a share each. The last is for the
// store's logs, and for the program.
const shares = 4

// leastShare lets a peer work under an absurd limit.
const leastShare = 4

// Share is how many files one user may have open, if it wants no more than most.
func Share(most int) int {
	return int(min(max(limit()/shares, leastShare), uint64(most)))
}
