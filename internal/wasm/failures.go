package wasm

import (
	"sync"
	"time"

	"github.com/fpnode/fpnode/agentrt"
)

// rememberedFailures is the size of each of the two generations of failures.
const rememberedFailures = 1024

// failures remembers the latest steps that failed. A site at once repeats a step
// that nobody waits for, and all the attempts must fit the time of one.
type failures struct {
	mu           sync.Mutex
	newer, older map[attempt]failure
}

// attempt is the same for a step's immediate repeats only.
type attempt struct {
	kind, agent, step string
	scheduled         int64
}

type failure struct {
	err      error
	took     time.Duration
	deadline time.Time
}

func attemptOf(m *Module, step *agentrt.Step) attempt {
	return attempt{m.kind, step.Name(), step.ID(), step.Now().UnixNano()}
}

func (f *failures) add(m *Module, step *agentrt.Step, failed failure) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.newer == nil || len(f.newer) == rememberedFailures {
		f.older, f.newer = f.newer, map[attempt]failure{}
	}
	f.newer[attemptOf(m, step)] = failed
}

func (f *failures) find(m *Module, step *agentrt.Step) (failed failure, found bool) {
	key := attemptOf(m, step)
	f.mu.Lock()
	defer f.mu.Unlock()
	if failed, found = f.newer[key]; !found {
		failed, found = f.older[key]
	}
	return failed, found
}
