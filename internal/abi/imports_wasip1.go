package abi

import (
	"errors"
	"unsafe"

	"github.com/fpnode/fpnode/fault"
)

// The imports. Go passes a string as a pointer and a length.

//go:wasmimport fpnode_v1 message_type
func MessageType() uint32

//go:wasmimport fpnode_v1 now
func Now() int64

//go:wasmimport fpnode_v1 input
func input(field Field) int32

//go:wasmimport fpnode_v1 read
func read(to *byte)

//go:wasmimport fpnode_v1 get
func get(folder string) int32

//go:wasmimport fpnode_v1 folders
func folders() int32

//go:wasmimport fpnode_v1 put
func Put(folder, contents string)

//go:wasmimport fpnode_v1 delete
func Delete(folder string)

//go:wasmimport fpnode_v1 reply
func Reply(body string)

//go:wasmimport fpnode_v1 send
func Send(to, body string)

//go:wasmimport fpnode_v1 ask
func Ask(to, body string)

//go:wasmimport fpnode_v1 spawn
func Spawn(name, spec string)

//go:wasmimport fpnode_v1 move_to
func MoveTo(peer string)

//go:wasmimport fpnode_v1 checkpoint
func Checkpoint(body string)

//go:wasmimport fpnode_v1 after
func After(name string, nanoseconds int64, body string)

//go:wasmimport fpnode_v1 cancel
func Cancel(name string)

//go:wasmimport fpnode_v1 exit
func Exit()

//go:wasmimport fpnode_v1 set_traceparent
func SetTraceparent(traceparent string)

//go:wasmimport fpnode_v1 log
func Log(text string)

//go:wasmimport fpnode_v1 use
func use(resource, request string) int32

//go:wasmimport fpnode_v1 fail
func Fail(text string)

//go:wasmimport fpnode_v1 reject
func Reject(text string)

// Bytes passes bytes to an import without copying them.
func Bytes(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// take copies what the host has just offered.
func take(size int32) []byte {
	switch size {
	case Absent:
		return nil
	case 0:
		return []byte{}
	}
	offered := make([]byte, size)
	read(&offered[0])
	return offered
}

// Input returns a field of the step.
func Input(field Field) []byte { return take(input(field)) }

// Text is Input as a string. Nothing else has the bytes, so they are not copied again.
func Text(field Field) string { return Bytes(Input(field)) }

// Get returns a folder, or nil.
func Get(folder string) []byte { return take(get(folder)) }

// Folders lists the folders.
func Folders() []string {
	names, _ := Split(take(folders()))
	return names
}

// Use runs a request against a resource.
func Use(resource string, request []byte) ([]byte, error) {
	if size := use(resource, Bytes(request)); size != Absent {
		return take(size), nil
	}
	return nil, Err()
}

// Err returns the error in the step's fields, if there is one.
func Err() error {
	detail := Input(ErrorDetail)
	if detail == nil {
		return nil
	}
	if code := Input(ErrorCode); code != nil {
		return &fault.Error{Code: fault.Code(code), Detail: string(detail)}
	}
	return errors.New(string(detail))
}
