package journey

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// relaunched is a traveller that starts on peer e, from the backup of a launch on a.
func relaunched(t *testing.T, steps string) *traveller {
	first := newTraveller(t)
	first.launch(Start(first.plan("home: office\nsteps: " + steps)))
	b := first.backup(0)
	b.Relaunches++
	v := newTraveller(t)
	v.peer = "e"
	v.launch(b.Encode())
	return v
}

func TestARelaunchRunsAStepWhereTheLostCopyDid(t *testing.T) {
	for _, c := range []struct{ ran, down, want string }{
		{ran: "d", want: "d"},
		{ran: "d", down: "c", want: "d"},
		{want: "b"},
		{down: "b", want: "c"},
		{ran: "d", down: "d", want: "b"},
	} {
		v := relaunched(t, "{id: s, at: [b, c, d], message: go}")
		v.ran, v.down = c.ran, c.down
		v.pass(0)
		v.expect("done: done@" + c.want)
		v.expectSeen("go@" + c.want)
	}
}

func TestAStepStaysAtAPlaceThatHasAnotherRunOfIt(t *testing.T) {
	first := newTraveller(t)
	first.launch(Start(first.plan("steps: {id: s, at: [b, c]}")))
	for _, v := range []*traveller{first, relaunched(t, "{id: s, at: [c, b]}")} {
		v.ran, v.busy = "b", "b"
		v.pass(10 * time.Second)
		v.expect("running: pending")
		v.busy = ""
		v.pass(limit.RetryPause)
		v.expect("done: done@b")
	}
}
