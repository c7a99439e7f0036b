package store

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

// damage is the failure of a store whose files are not as they were written.
type damage struct {
	cause  error
	remedy string
}

// Error cuts the cause short: Pebble has a line for each missing table.
func (d *damage) Error() string { return fmt.Sprintf("%.500v; %s", d.cause, d.remedy) }
func (d *damage) Unwrap() error { return d.cause }

const replaceRemedy = "restore the folder from a copy, or forget this peer and join with an empty folder"

// beyondRepair is for damage that leaves no whole, earlier state to go on from.
func beyondRepair(cause error) error {
	return &damage{cause, "--accept-loss cannot help, so " + replaceRemedy}
}

// unreadable is for an error of Pebble's opening.
func unreadable(err error) error {
	// The system's own refusal to read a file says nothing of what is in it.
	if _, refused := errors.AsType[syscall.Errno](err); refused && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return beyondRepair(err)
}
