package wasm

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/examples/wasm-counter/counter"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest/probe"
)

// effects is all that can be seen of a step.
type effects struct {
	Outcome agentrt.Outcome
	Failure error
	Folders map[string]string
	Log     []string
}

func observe(kind agentrt.Kind, id byte, msg agentrt.Message) (seen effects) {
	env := newEnv()
	env.Now, env.StepID = time.Unix(1700000000, 5), [24]byte{23: id}
	env.Briefcase.Set("old", []byte("1"))
	env.Briefcase.Set("other", []byte("2"))
	env.Log = func(_, text string) { seen.Log = append(seen.Log, text) }
	env.Use = func(resource string, request []byte) ([]byte, error) {
		return map[string][]byte{"store": request}[resource],
			map[string]error{"absent": fault.New(fault.NotFound, "no such thing"), "broken": errors.New("plain")}[resource]
	}
	seen.Outcome, seen.Failure = agentrt.Run(kind, env, msg)
	seen.Folders = map[string]string{}
	for _, folder := range env.Briefcase.Folders() {
		seen.Folders[folder] = string(env.Briefcase.Get(folder))
	}
	return seen
}

func TestGoGuest(t *testing.T) {
	t.Parallel()
	module := wasmtest.Build(t, "./testdata/probe")
	m := compile(t, NewSandbox(patient), module)
	request := func(body string) agentrt.Message {
		return agentrt.Message{From: "sender", Body: []byte(body), Traceparent: "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"}
	}

	t.Run("does what it does compiled in", func(t *testing.T) {
		messages := []agentrt.Message{
			{Type: agentrt.SpawnRefused, From: "c", Body: []byte("describe"), Err: fault.New(fault.NameTaken, "c is taken")},
			{Type: agentrt.Answer, From: "c", Body: []byte("asks"), AskID: "0a.2"},
		}
		for _, body := range []string{"describe", "shapes", "folders abc", "intents abc", "use store", "use silent", "use absent", "use broken",
			"echo ", "echo " + strings.Repeat("x", limit.MessageBytes-5), "fail no", "reject never", "asks", "panic boom", "misuse"} {
			messages = append(messages, request(body))
		}
		for i, msg := range messages {
			if got, want := observe(m.Handle, byte(i), msg), observe(probe.Handle, byte(i), msg); !reflect.DeepEqual(got, want) {
				t.Errorf("%.20q:\n got %.2000s\nwant %.2000s", msg.Body, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
			}
			if err := leftBehind(m); err != nil {
				t.Errorf("%.20q: %v", msg.Body, err)
			}
		}
	})
	t.Run("recovers", func(t *testing.T) {
		if got := observe(m.Recovery(), 100, agentrt.Message{Type: agentrt.Recovery, From: "cairo"}); string(got.Outcome.Reply) != "recovered from cairo" {
			t.Errorf("got %+v", got)
		}
	})
	t.Run("keeps nothing between steps", func(t *testing.T) {
		for _, size := range []int{1, 1, 1 << 20, 1, 8 << 20, 1} {
			wantReply(t, m.Handle, "keep "+strings.Repeat("x", size), "[1]")
			_, failure := ask(m.Handle, "deadlock")
			wantFailure(t, failure, "all goroutines are asleep")
		}
	})
	t.Run("collects its garbage", func(t *testing.T) { wantReply(t, m.Handle, "garbage", "[1]") })
	t.Run("has no files or environment", func(t *testing.T) { wantReply(t, m.Handle, "world", "[true 0 0 "+KindOf(module)+"]") })
	t.Run("takes time and chance from the step", func(t *testing.T) {
		run := func(id byte) string { return string(observe(m.Handle, id, request("chance")).Outcome.Reply) }
		if first := run(101); !strings.HasPrefix(first, "[1700000000000000005 1h0m0s ") || first != run(101) || first == run(102) {
			t.Errorf("one step gave %s and %s, and another %s", first, run(101), run(102))
		}
	})
	t.Run("prints to the log", func(t *testing.T) {
		if got := observe(m.Handle, 103, request("print")).Log; !slices.Equal(got, []string{"one", "two"}) {
			t.Errorf("got %q", got)
		}
	})
}

// The guest's side of the interface names each of these fields.
func TestInterfaceCoversEveryField(t *testing.T) {
	if spec, msg := reflect.TypeFor[agentrt.Spec]().NumField(), reflect.TypeFor[agentrt.Message]().NumField(); spec != 7 || msg != 6 {
		t.Errorf("a Spec has %d fields and a Message %d: pass the new ones between host and guest", spec, msg)
	}
}

func BenchmarkStep(b *testing.B) {
	for _, handler := range []struct {
		name, pkg, body string
		compiledIn      agentrt.Kind
	}{
		{"counter", "../../examples/wasm-counter", "", counter.Handle},
		{"64KiB", "./testdata/probe", "bump", probe.Handle},
	} {
		m := compile(b, NewSandbox(patient), wasmtest.Build(b, handler.pkg))
		for build, kind := range map[string]agentrt.Kind{"module": m.Handle, "compiled-in": handler.compiledIn} {
			b.Run(handler.name+"/"+build, func(b *testing.B) {
				b.ReportAllocs()
				env, msg := newEnv(), agentrt.Message{Body: []byte(handler.body)}
				env.Briefcase.Set("state", make([]byte, 64<<10))
				for b.Loop() {
					if _, failure := agentrt.Run(kind, env, msg); failure != nil {
						b.Fatal(failure)
					}
				}
			})
		}
	}
}
