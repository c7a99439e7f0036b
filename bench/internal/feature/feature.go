// Package feature uses each feature of fpnode a given number of times, and checks
// the outcome. It needs three peers, named by their index, and runs on the first.
package feature

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/node"
)

// Feature is some work that can be done at any size.
type Feature struct {
	Name string
	// Counts says what the size is a number of.
	Counts string
	// Size is for Go and HTTP, and CommandSize for the command line. If that is zero,
	// only a handler can use the feature.
	Size, CommandSize int
	// Only Work is timed. It checks what it is told, and Check what it leaves behind.
	Prepare, Work, Check func(Run) error
}

// Run is one use of a feature.
type Run struct {
	// User is the interface under test. Own is the peer's program, for what surrounds that.
	User, Own User
	Size      int
	Peers     [3]string
}

const (
	// Callers is how many calls are under way at once.
	Callers = 64
	// Delay is that of a delayed message or a timer.
	Delay = 100 * time.Millisecond

	// subject is the agent that a feature is tried on.
	subject = "subject"
	// perStep is how many asks or timers one message makes.
	perStep = 100
)

var body = strings.Repeat("m", 128)

// All is the features.
var All = []Feature{
	{"keyed", "calls with new keys to one agent", 3000, 20, spawn(Kind), keyed, repeatKey},
	{"async", "asynchronous messages to one agent, until handled", 3000, 20, spawn(Kind), sends(0), awaitCount},
	{"delayed", "delayed messages to one agent, until handled", 3000, 20, spawn(Kind), sends(Delay), awaitCount},
	{"ask", "asks from one agent to another, until answered", 3000, 0, spawnAsker, errands(ask), awaitCount},
	{"timer", "timers in one agent, until they have fired", 3000, 0, spawn(Kind), errands(setTimers), awaitCount},
	{"read", "messages read from a full mailbox", 5000, 5000, fillMailbox, read, nothing},
	{"follow", "messages that one reader of a mailbox gets as they are sent", 3000, 3000, spawn("mailbox"), follow, read},
	{"spawn", "spawns", 1000, 20, nothing, spawnAll, list},
	{"list", "agents in a list of all", 2000, 2000, spawnAll, list, nothing},
	{"journeys", "journeys of three steps", 100, 10, nothing, journeys(node.Disk), list},
	{"steps", "steps of one journey", 50, 50, nothing, longJourney, nothing},
	{"backups", "steps of one journey that has a home", 100, 100, nothing, homedJourney, nothing},
	{"voted", "journeys of three steps, each voted by three peers", 10, 10, nothing, journeys(agentrt.Voted), nothing},
	{"place-put", "keys that one agent puts at its place", 300, 20, spawnHere, putKeys, getKeys},
	{"place-share", "keys that 64 agents put at their place", 1000, 20, spawnCrowd, shareKeys, getKeys},
	{"place-get", "keys read from a place", 300, 20, fillPlace, getKeys, nothing},
}

// InGo is the same run, by the peer's own program.
func (r Run) InGo() Run {
	r.User = r.Own
	return r
}

func (r Run) each(work func(i int) error) error { return load.InParallel(Callers, 0, r.Size, work) }

func expect[T comparable](what string, got, want T, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return err
}

func nothing(Run) error { return nil }

func spawn(kind string) func(Run) error {
	return func(r Run) error { return r.Own.spawn(subject, kind, r.Peers[1]) }
}

// awaitCount waits until the subject has counted the run's size, or more.
func awaitCount(r Run) error {
	for {
		reply, err := r.Own.call(subject, "", "")
		if err != nil {
			return err
		}
		if got := int(binary.BigEndian.Uint64(reply)); got >= r.Size {
			return expect("messages handled", got, r.Size, nil)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func (r Run) callWithKey(key int) error {
	_, err := r.User.call(subject, body, strconv.Itoa(key))
	return err
}

func keyed(r Run) error { return r.each(r.callWithKey) }

// repeatKey shows that the keys had their effect, since the repeat must not count.
func repeatKey(r Run) error { return errors.Join(r.callWithKey(0), awaitCount(r)) }

func sends(delay time.Duration) func(Run) error {
	return func(r Run) error {
		if err := r.each(func(int) error { return r.User.send(subject, body, delay) }); err != nil {
			return err
		}
		return awaitCount(r)
	}
}

func spawnAsker(r Run) error {
	return errors.Join(spawn(Kind)(r), r.Own.spawn(echo, "echo", r.Peers[2]))
}

func errands(errand string) func(Run) error {
	return func(r Run) error {
		for left := r.Size; left > 0; left -= perStep {
			if _, err := r.User.call(subject, fmt.Sprint(errand, " ", min(left, perStep)), ""); err != nil {
				return err
			}
		}
		return awaitCount(r)
	}
}

func (r Run) sendMail() error {
	return r.each(func(int) error {
		_, err := r.Own.call(subject, body, "")
		return err
	})
}

func fillMailbox(r Run) error { return errors.Join(spawn("mailbox")(r), r.sendMail()) }

func read(r Run) error {
	messages, err := r.User.read(subject)
	return expect("messages read", messages, r.Size, err)
}

func follow(r Run) error {
	followed := make(chan error, 1)
	go func() { followed <- r.User.follow(subject, r.Size) }()
	if err := r.sendMail(); err != nil {
		return err
	}
	return <-followed
}

func spawnAll(r Run) error {
	return r.each(func(i int) error { return r.User.spawn(subject+strconv.Itoa(i), Kind, r.Peers[i%len(r.Peers)]) })
}

func list(r Run) error {
	agents, err := r.User.list()
	return expect("agents listed", agents, r.Size, err)
}

func journeys(protect node.Protection) func(Run) error {
	return func(r Run) error {
		return r.each(func(i int) error { return r.travel(subject+strconv.Itoa(i), protect, len(r.Peers), "") })
	}
}

func longJourney(r Run) error { return r.travel(subject, node.Disk, r.Size, "") }

func homedJourney(r Run) error { return r.travel(subject, node.Disk, r.Size, r.Peers[0]) }

// travel goes round the peers. Each step adds 1 to a new key, and so must give 1.
func (r Run) travel(name string, protect node.Protection, steps int, home string) error {
	var itinerary strings.Builder
	if home != "" {
		fmt.Fprintf(&itinerary, "home: %s\n", home)
	}
	fmt.Fprintf(&itinerary, "name: %s\nprotect: %s\nsteps:\n", name, protect)
	for i := range steps {
		at := r.Peers[i%len(r.Peers)]
		if protect == agentrt.Voted {
			at = strings.Join(r.Peers[:], ", ")
		}
		fmt.Fprintf(&itinerary, "- {id: s%d, at: [%s], message: add %s-%d 1}\n", i, at, name, i)
	}
	journey, err := r.User.travel(name, itinerary.String())
	done := 0
	for _, step := range journey.Steps {
		if step.State == node.StepDone && step.Result == "1" {
			done++
		}
	}
	return expect("steps done", done, steps, err)
}

func spawnHere(r Run) error { return r.Own.spawn(subject, Kind, r.Peers[0]) }

func fillPlace(r Run) error { return errors.Join(spawnHere(r), putKeys(r)) }

func crowdMember(i int) string { return subject + strconv.Itoa(i%Callers) }

func spawnCrowd(r Run) error {
	return load.InParallel(Callers, 0, Callers, func(i int) error { return r.Own.spawn(crowdMember(i), Kind, r.Peers[0]) })
}

func putKeys(r Run) error { return r.putBy(func(int) string { return subject }) }

func shareKeys(r Run) error { return r.putBy(crowdMember) }

func (r Run) putBy(agent func(i int) string) error {
	return r.each(func(i int) error {
		reply, err := r.User.call(agent(i), fmt.Sprintf("put k%d %d", i, i), "")
		return expect("the value put", string(reply), strconv.Itoa(i), err)
	})
}

func getKeys(r Run) error {
	return r.each(func(i int) error {
		value, err := r.User.place("k" + strconv.Itoa(i))
		return expect("the value read", string(value), strconv.Itoa(i), err)
	})
}
