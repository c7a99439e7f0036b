package node

import (
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// callInOneTurn has the calls stepped together, so that their runs form a row.
func callInOneTurn(t *testing.T, n *Node, names []string) (calls []*Pending) {
	held, queued := make(chan struct{}), make(chan struct{})
	n.queue.post(event{inspect: func(l *loop) {
		l.runs.late, l.runs.pausedUntil = 0, time.Time{}
		close(held)
		<-queued
	}})
	<-held
	for _, name := range names {
		calls = append(calls, n.Go(t.Context(), name, []byte(name)))
	}
	close(queued)
	return calls
}

func TestHandlerThatLeavesItsRowHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	for _, place := range []int{0, rowRuns, 2*rowRuns - 1} {
		for _, exits := range []bool{false, true} {
			t.Run(fmt.Sprint("at ", place, " exits ", exits), func(t *testing.T) {
				var names []string
				for i := range 2 * rowRuns {
					names = append(names, fmt.Sprint("a", i))
				}
				release := make(chan struct{})
				n := start(t, Config{Kinds: agentrt.Kinds{"odd": func(step *agentrt.Step, msg agentrt.Message) error {
					if string(msg.Body) == names[place] {
						if exits {
							runtime.Goexit()
						}
						<-release
					}
					step.Reply(msg.Body)
					return nil
				}}, StepTimeout: time.Hour})
				for _, name := range names {
					spawn(t, n, name, Spec{Kind: "odd", Protect: Memory})
					wantReply(t, n, name, "open", "open")
				}

				calls := callInOneTurn(t, n, names)
				for i, call := range calls {
					if i != place {
						_, err := call.Wait()
						check(t, err)
						wantReply(t, n, names[i], "again", "again")
					}
				}
				close(release)
				if _, err := calls[place].Wait(); errors.Is(err, fault.HandlerFailed) != exits || !exits && err != nil {
					t.Errorf("its own call gave %v", err)
				}
			})
		}
	}
}

func TestRowsPauseOnlyIfTheyKeepOverrunning(t *testing.T) {
	var r runs
	overdue, early := &row{due: time.Now().Add(-time.Hour)}, &row{due: time.Now().Add(time.Hour)}
	for _, ended := range []*row{overdue, overdue, early, overdue, overdue} {
		if r.judge(ended); !r.pausedUntil.IsZero() {
			t.Fatal("two rows in a row paused them")
		}
	}
	if r.judge(overdue); r.pausedUntil.IsZero() {
		t.Error("three did not")
	}
}
