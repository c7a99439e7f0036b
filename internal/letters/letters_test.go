package letters_test

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

func TestALetterCountsOnceWhetherOrNotItIsSynced(t *testing.T) {
	for name, wait := range map[string]time.Duration{"unsynced": 0, "synced": time.Second} {
		t.Run(name, func(t *testing.T) {
			c := enginetest.NewCluster(t, 1, 1)
			p := c.Peers[0]
			store := letters.Open(p.Engine, 0, 0)
			p.OnSync = store.Synced
			want := func(count, bytes uint64) {
				t.Helper()
				c.Run(wait)
				if gotCount, gotBytes := store.Usage(); gotCount != count || gotBytes != bytes {
					t.Errorf("%d letters have %d bytes, want %d with %d", gotCount, gotBytes, count, bytes)
				}
			}
			kept, dropped := store.NewID(), store.NewID()
			store.Put(&wire.Letter{ID: kept, Agent: "x", Body: []byte("first")})
			store.Put(&wire.Letter{ID: dropped, Agent: "x", Body: []byte("1")})
			want(2, 6)
			store.Put(&wire.Letter{ID: kept, Agent: "x", Body: []byte("new")})
			want(2, 4)
			if !store.Drop(dropped) || store.Drop(dropped) {
				t.Error("a letter should be found by the first drop alone")
			}
			want(1, 3)

			c.Run(time.Second)
			if letter := engine.Read(p.Engine, wire.LetterPrefix+kept, wire.LetterFormat); len(p.Store) != 1 || letter == nil || string(letter.Body) != "new" {
				t.Errorf("the store has %q", p.Store)
			}
		})
	}
}

func TestNoTwoLettersShareAnID(t *testing.T) {
	seen := map[string]bool{}
	for _, p := range enginetest.NewCluster(t, 2, 1).Peers {
		for range 2 {
			p.Restart()
			store := letters.Open(p.Engine, 0, 0)
			seen[store.NewID()], seen[store.NewID()] = true, true
		}
	}
	if len(seen) != 8 {
		t.Errorf("eight letters at one instant have the IDs %v", seen)
	}
}

func TestAFullStoreSaysSoAndRefusesNothing(t *testing.T) {
	for _, test := range []struct {
		count, bytes   uint64
		full, overfull bool
	}{
		{count: limit.Letters - 1, bytes: limit.LetterBytes - 1},
		{count: limit.Letters, full: true},
		{bytes: limit.LetterBytes, full: true},
		{count: 2 * limit.Letters, full: true, overfull: true},
		{bytes: 2 * limit.LetterBytes, full: true, overfull: true},
	} {
		store := letters.Open(enginetest.NewCluster(t, 1, 1).Peers[0].Engine, test.count, test.bytes)
		if store.Full() != test.full || store.Overfull() != test.overfull {
			t.Errorf("%+v: full is %t, and overfull %t", test, store.Full(), store.Overfull())
		}
		store.Add(wire.Letter{Agent: "x"})
		if count, _ := store.Usage(); count != test.count+1 {
			t.Errorf("%+v: one more makes %d", test, count)
		}
	}
}

func TestAResendHasAKeyAndKeepsADelayThatHasNotRunOut(t *testing.T) {
	now := time.Unix(1e9, 0)
	later := now.Add(time.Hour)
	for name, test := range map[string]struct {
		key, wantKey string
		kind         agentrt.MessageType
		due, wantDue time.Time
	}{
		"its own key":     {key: "k", wantKey: "k"},
		"a delay":         {wantKey: wire.ResendKeyPrefix + "id", due: later, wantDue: later},
		"a delay now due": {key: "k", wantKey: "k", due: now},
		"a timer":         {key: "k", wantKey: "k", kind: agentrt.Timer, due: later},
	} {
		letter := &wire.Letter{ID: "id", Key: test.key, Due: test.due}
		letter.Type = uint8(test.kind)
		if m := letters.Message(letter, now); !m.Durable || m.Key != test.wantKey || !m.DueAt().Equal(test.wantDue) {
			t.Errorf("%s: the message is %+v", name, m)
		}
	}
}
