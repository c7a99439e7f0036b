// Package probe is a handler that does whatever its message names, so that a test
// can compare it compiled in and as a module.
package probe

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/guest"
)

// kept would carry bytes from one step to the next, if anything did.
var kept [][]byte

// Handle obeys the first word of the message.
func Handle(step *agentrt.Step, msg agentrt.Message) error {
	reply := func(values ...any) { step.Reply(fmt.Appendf(nil, "%v", values)) }
	switch order, rest, _ := bytes.Cut(msg.Body, []byte(" ")); string(order) {
	case "describe":
		reply(msg.Type, msg.From, msg.Traceparent, msg.Err, errors.Is(msg.Err, fault.NameTaken), step.Name(), step.Peer(), step.ID(),
			step.Now().UnixNano(), step.Rand().Uint64(), step.Rand().Uint64(), step.Err())
	case "shapes":
		reply(Shapes())
	case "folders":
		step.Put("empty", nil)
		step.Put("new", rest)
		step.Delete("old")
		reply(step.Folders(), step.Get("empty") == nil, step.Get("old") == nil, step.Get("new"), step.Get("other"))
	case "intents":
		step.Send("a", rest)
		step.SetTraceparent("00-4bf92f3577b34da6a3ce929d0e0e4736-1111111111111111-01")
		step.Ask("b", nil)
		step.Spawn("c", agentrt.Spec{Kind: "echo", On: "zone=eu", Protect: agentrt.Quorum, Replicas: 5, Witnesses: []string{"x", "y"}, Optimistic: true})
		step.Spawn("d", agentrt.Spec{Kind: "echo", Protect: agentrt.Guarded, Guards: 1})
		step.After("soon", time.Hour, rest)
		step.Cancel("late")
		step.Checkpoint(rest)
		step.MoveTo("berlin")
		step.Log("leaving")
		step.Exit()
	case "use":
		answer, err := step.Use(string(rest), []byte("request"))
		reply(answer, err, errors.Is(err, fault.NotFound))
	case "bump":
		state := step.Get("state")
		state[0]++
		step.Put("state", state)
	case "echo":
		step.Reply(rest)
	case "fail":
		step.Put("new", rest)
		return errors.New(string(rest))
	case "reject":
		return fmt.Errorf("wrapped: %w", agentrt.Reject(errors.New(string(rest))))
	case "asks":
		reply(msg.AskID, step.Ask("a", nil), step.Ask("b", nil), step.Context().Err())
	case "panic":
		panic(string(rest))
	case "misuse":
		step.Send("..", nil)
	default:
		sandboxed(string(order), rest, reply)
	}
	return nil
}

// sandboxed does what only a guest should.
func sandboxed(order string, rest []byte, reply func(...any)) {
	switch order {
	case "keep":
		kept = append(kept, rest)
		reply(len(kept))
	case "world":
		_, err := os.ReadDir("/")
		reply(err != nil, len(os.Environ()), len(os.Args), guest.Kind())
	case "chance":
		before := time.Now()
		time.Sleep(time.Hour)
		reply(before.UnixNano(), time.Since(before).Round(time.Minute), rand.Text())
	case "print":
		fmt.Printf("one\ntwo")
	case "garbage":
		for range 64 {
			kept = [][]byte{make([]byte, 4<<20)}
			runtime.GC()
		}
		reply(len(kept))
	case "deadlock":
		select {}
	}
}

// Recover replies with what it was told.
func Recover(step *agentrt.Step, msg agentrt.Message) error {
	step.Reply(fmt.Append(nil, "recovered from ", msg.From))
	return nil
}

// Shapes lists the methods of a step, which a guest must have too.
func Shapes() (methods []string) {
	for method := range reflect.TypeFor[*agentrt.Step]().Methods() {
		methods = append(methods, method.Name+" "+method.Type.String())
	}
	return methods
}
