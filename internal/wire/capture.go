package wire

import "github.com/fpnode/fpnode/internal/limit"

// Capture asks an agent's host to keep one moment of its state, for an operator to read.
type Capture struct {
	Scope Scope
	// Folder is the one that is wanted, or for a Summary the least name to list.
	Folder string
	// Limit is the length of each list in a Summary.
	Limit int
}

// Scope is how much of an agent is wanted.
type Scope uint8

// The scopes.
const (
	// Summary is a page of its folders' sizes, and with the first page what it has yet to do.
	Summary Scope = iota
	// OneFolder is a folder's contents.
	OneFolder
	// Whole is all that an export has.
	Whole
)

// CaptureFormat is that of the body of an OpCapture.
var CaptureFormat = Format[Capture]{func(c *codec, v *Capture) {
	number(c, 1, &v.Scope)
	text(c, 2, &v.Folder)
	count(c, 3, &v.Limit)
	c.require(v.Scope <= Whole && v.Limit <= limit.PageMessages)
}}
