package agentrt

import (
	"context"
	"encoding/hex"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/internal/abi"
)

// Step, inside a WebAssembly module, passes each call to the host's own Step,
// which checks it. A handler thus meets the same rules wherever it runs.
type Step struct {
	random *rand.Rand
	asks   int
}

// stepState is all in the host.
type stepState struct{}

func (*Step) Name() string   { return abi.Text(abi.Agent) }
func (*Step) Peer() string   { return abi.Text(abi.Peer) }
func (*Step) ID() string     { return abi.Text(abi.StepID) }
func (*Step) Now() time.Time { return time.Unix(0, abi.Now()) }

func (*Step) Get(folder string) []byte           { return abi.Get(folder) }
func (*Step) Folders() []string                  { return abi.Folders() }
func (*Step) Put(folder string, contents []byte) { abi.Put(folder, abi.Bytes(contents)) }
func (*Step) Delete(folder string)               { abi.Delete(folder) }

func (*Step) Reply(body []byte)           { abi.Reply(abi.Bytes(body)) }
func (*Step) Send(to string, body []byte) { abi.Send(to, abi.Bytes(body)) }
func (*Step) MoveTo(peer string)          { abi.MoveTo(peer) }
func (*Step) Checkpoint(body []byte)      { abi.Checkpoint(abi.Bytes(body)) }
func (*Step) Cancel(name string)          { abi.Cancel(name) }
func (*Step) Exit()                       { abi.Exit() }
func (*Step) SetTraceparent(text string)  { abi.SetTraceparent(text) }
func (*Step) Log(text string)             { abi.Log(text) }

// Err is always nil, since the host ends a guest's step at its first failure.
func (*Step) Err() error { return nil }

// Context never ends, since the host stops a guest whose time is up.
func (*Step) Context() context.Context { return context.Background() }

func (s *Step) Ask(to string, body []byte) string {
	abi.Ask(to, abi.Bytes(body))
	s.asks++
	return askID(s.ID(), s.asks)
}

func (*Step) After(name string, delay time.Duration, body []byte) {
	abi.After(name, int64(delay), abi.Bytes(body))
}

func (*Step) Use(resource string, request []byte) ([]byte, error) { return abi.Use(resource, request) }

func (*Step) Spawn(name string, spec Spec) {
	settings := []string{
		"kind=" + spec.Kind,
		"on=" + spec.On,
		"protect=" + string(spec.Protect),
		"guards=" + strconv.Itoa(spec.Guards),
		"replicas=" + strconv.Itoa(spec.Replicas),
		"optimistic=" + strconv.FormatBool(spec.Optimistic),
	}
	for _, peer := range spec.Witnesses {
		settings = append(settings, "witness="+peer)
	}
	abi.Spawn(name, abi.Bytes(abi.Join(settings)))
}

func (s *Step) Rand() *rand.Rand {
	if s.random == nil {
		var seed [32]byte
		_, _ = hex.Decode(seed[:], abi.Input(abi.StepID))
		s.random = rand.New(rand.NewChaCha8(seed))
	}
	return s.random
}
