package router

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
)

// Mode is how a site chooses among its forwarding pointers.
type Mode string

// The modes.
const (
	// Failover takes the newest pointer whose site is alive.
	Failover Mode = "failover"
	// Simple takes the newest pointer, and waits if its site is down.
	Simple Mode = "simple"
	// Flood takes every pointer.
	Flood Mode = "flood"
)

// Check says what is wrong with a mode, if anything.
func (m Mode) Check() error {
	if m != Failover && m != Simple && m != Flood {
		return fault.New(fault.Invalid, "there is no route %.64q; use failover, simple or flood", m)
	}
	return nil
}

// NextHops picks the pointers, out of those above the last one followed, along
// which a batch can go now. A failover sender whose best route keeps failing
// further on raises detour to try the others in turn.
func NextHops(mode Mode, pointers addmemory.Memory, alive func(addmemory.Site) bool, detour int) addmemory.Memory {
	if len(pointers) == 0 {
		return nil
	}
	if mode != Flood && (mode == Simple || detour == 0) && alive(pointers[0].Site) {
		return pointers[:1]
	}
	if mode == Simple {
		return nil
	}
	var live addmemory.Memory
	for _, p := range pointers {
		if alive(p.Site) {
			live = append(live, p)
		}
	}
	if mode == Flood || len(live) == 0 {
		return live
	}
	return live[detour%len(live):][:1]
}
