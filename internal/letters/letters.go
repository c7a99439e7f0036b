// Package letters keeps a site's dead letters: the messages that ended with no receipt
// and nobody to tell.
//
// It owns the letters in the store, and their count. A letter is written in the next
// commit, and so together with the removal of the message that it replaces.
//
// It never refuses a letter, since that message was accepted. Whoever could make more
// asks [Store.Full] first, and holds back.
package letters

import (
	"cmp"
	"maps"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Store is one site's dead letters.
type Store struct {
	engine       *engine.Engine
	count, bytes uint64
	// last is the time in the latest ID.
	last     time.Time
	unsynced map[string]change
}

// change is one that the site's store may not show yet. The letter is nil if it was dropped.
type change struct {
	letter *wire.Letter
	synced engine.Gate
}

// Open takes up letters of the given number and size.
func Open(e *engine.Engine, count, bytes uint64) *Store {
	return &Store{engine: e, count: count, bytes: bytes, unsynced: map[string]change{}}
}

// Usage is the letters' number and size. It must be stored with each commit.
func (s *Store) Usage() (count, bytes uint64) { return s.count, s.bytes }

// Full reports whether the letters are at their limit. No more asynchronous messages are
// accepted then.
func (s *Store) Full() bool { return s.reach(1) }

// Overfull reports whether they are at twice that. Timers and notices are then held back too.
func (s *Store) Overfull() bool { return s.reach(2) }

func (s *Store) reach(times uint64) bool {
	return s.count >= times*uint64(s.engine.Bounds.Letters) || s.bytes >= times*limit.LetterBytes
}

// NewID is one that no other letter of any site has.
func (s *Store) NewID() string {
	s.last = engine.Latest(s.engine.Wall(), s.last.Add(time.Nanosecond))
	return wire.LetterID(s.last, s.engine.Boot())
}

// Add stores a new letter.
func (s *Store) Add(letter wire.Letter) {
	letter.ID = s.NewID()
	s.replace(letter.ID, nil, &letter)
}

// Put stores a letter that has its ID, in place of any other with that.
func (s *Store) Put(letter *wire.Letter) { s.replace(letter.ID, s.get(letter.ID), letter) }

// Drop deletes a letter, and reports whether there was one.
func (s *Store) Drop(id string) (found bool) {
	old := s.get(id)
	if old != nil {
		s.replace(id, old, nil)
	}
	return old != nil
}

func (s *Store) get(id string) *wire.Letter {
	if change, found := s.unsynced[id]; found {
		return change.letter
	}
	return engine.Read(s.engine, wire.LetterPrefix+id, wire.LetterFormat)
}

// replace takes nil for either letter.
func (s *Store) replace(id string, old, letter *wire.Letter) {
	write := engine.Write{Key: []byte(wire.LetterPrefix + id)}
	if old != nil {
		s.count--
		s.bytes -= uint64(len(old.Body))
	}
	if letter != nil {
		s.count++
		s.bytes += uint64(len(letter.Body))
		write.Value = wire.LetterFormat.Encode(letter)
		s.engine.Charge(len(write.Value))
	}
	s.engine.Write(write)
	s.unsynced[id] = change{letter, s.engine.CommitSoon()}
}

// Synced must follow each sync of the engine.
func (s *Store) Synced() {
	maps.DeleteFunc(s.unsynced, func(_ string, c change) bool { return s.engine.IsOpen(c.synced) })
}

// Message makes a letter a message again, at a time of day. One without a key gets one,
// so that the resend itself can be repeated.
func Message(letter *wire.Letter, now time.Time) router.Message {
	m := router.Message{
		Durable: true, Body: letter.Body, Traceparent: letter.Traceparent, Fault: letter.Cause,
		Key: cmp.Or(letter.Key, wire.ResendKeyPrefix+letter.ID), Provenance: new(letter.Provenance),
	}
	if letter.Due.After(now) && agentrt.MessageType(letter.Type) == agentrt.Request {
		m.Due = uint64(letter.Due.UnixNano())
	}
	return m
}
