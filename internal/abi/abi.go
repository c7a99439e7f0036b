// Package abi is what the host and a Go guest share of the interface between
// them. docs/wasm.md describes it for other languages.
package abi

import "encoding/binary"

// The names in a module.
const (
	// Host is the module from which a guest imports. It carries the version.
	Host = "fpnode_v1"
	// Step is the export that handles a message.
	Step = "fpnode_step"
	// HasRecovery is the optional export that says whether Step takes a Recovery message.
	HasRecovery = "fpnode_has_recovery"
)

// Absent is the length of a folder that is not there, or of a reply that failed.
const Absent = -1

// Field selects what the import "input" offers.
type Field uint32

// The fields.
const (
	Body Field = iota
	From
	// ErrorCode and ErrorDetail are the message's error until a "use" fails, and then that one's.
	ErrorCode
	ErrorDetail
	Agent
	Peer
	StepID
	Kind
	Traceparent
	AskID
)

// Join encodes a list: each item follows its length, in four bytes, lowest first.
func Join(items []string) (list []byte) {
	for _, item := range items {
		list = append(binary.LittleEndian.AppendUint32(list, uint32(len(item))), item...)
	}
	return list
}

// Split undoes Join, and reports whether the list is whole.
func Split(list []byte) (items []string, whole bool) {
	for len(list) >= 4 {
		size := binary.LittleEndian.Uint32(list)
		if list = list[4:]; uint64(size) > uint64(len(list)) {
			return nil, false
		}
		items, list = append(items, string(list[:size])), list[size:]
	}
	return items, len(list) == 0
}
