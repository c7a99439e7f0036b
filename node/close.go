package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
)

// Close lets the steps under way finish and commit, ends every waiting call, and
// frees the ports and the folder. Disk agents resume at the next start, and memory
// agents are lost unless HandOver or Drain has moved them. A handler that has not returned
// after 3 seconds is left behind and reported, as is the failure of a peer that had to stop.
func (n *Node) Close() error {
	n.beginClose()
	if n.awaitUnlessStalled(n.done, nil) {
		return fmt.Errorf("%w, so its folder stays in use until the disk comes back or the process ends", errStalled)
	}
	return n.closeErr
}

// Done is closed once the peer has shut down: after Close, after it has left the
// cluster, or because its disk failed or the cluster no longer counts it a member.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err is nil while the peer runs. After that it matches ErrClosed, or is the
// reason why the peer had to stop.
func (n *Node) Err() error { return context.Cause(n.stopping) }

// supervise shuts the node down at the first reason to stop, so that other peers
// stop counting on one that has failed even if nobody calls Close.
func (n *Node) supervise() {
	defer close(n.done)
	<-n.closing.Done()
	patience := time.Now().Add(closeGrace)
	votingErr := n.voting.close()
	if n.Err() == nil {
		n.windDown(patience)
		n.stop(ErrClosed)
	}
	if cause := n.Err(); !errors.Is(cause, ErrClosed) {
		log.Error("the peer has to stop", "err", cause.Error())
		n.closeErr = cause
	}
	n.drivers.Wait()
	n.closeModules(latest(patience, time.Now().Add(workerGrace)))
	n.closeErr = errors.Join(n.closeErr, votingErr, n.release())
	if !wait.Until(latest(patience, time.Now().Add(workerGrace)), n.workers.Wait) {
		n.closeErr = errors.Join(n.closeErr, fmt.Errorf("a handler did not return within %v of the close; its step will not commit", closeGrace))
	}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// windDown spares callers an unknown outcome where a short wait can. Nothing that
// has a receipt depends on it.
func (n *Node) windDown(patience time.Time) {
	// A drain gives up now that the peer is closing, and must not change the phase later.
	_ = n.drain.turn.Acquire(context.Background(), 1) // That context never ends.
	n.queue.seal(fault.New(fault.Unavailable, "%v", ErrClosed))
	n.queue.post(event{input: site.SetPhase(members.Stopping)})
	answers := time.Now().Add(answerGrace)

	ctx, cancel := context.WithDeadline(n.stopping, patience)
	defer cancel()
	n.await(ctx, func(l *loop) bool { return l.runs.running == 0 })

	ctx, cancel = context.WithTimeout(n.stopping, flushGrace)
	defer cancel()
	n.awaitCommit(ctx)
	n.awaitAnswers(ctx, answers)
	n.logLosses()
	// In this order, a step that is settled between the two counts is in one of them.
	n.queue.post(event{input: site.Farewell{PlaceEmpty: n.place.Undecided() == 0 && n.place.Keys() == 0}})
	// The first turn has sent the farewell by the time that a second has begun.
	for range 2 {
		n.await(ctx, func(*loop) bool { return true })
	}
	n.transport.Flush(ctx)
}

// awaitCommit waits until what the site has done so far is synced.
func (n *Node) awaitCommit(ctx context.Context) {
	before, _ := inspect(n, (*site.Site).Stats)
	n.await(ctx, func(l *loop) bool {
		// Other peers may keep the site busy. The next commit has all that matters,
		// and is synced once another has begun.
		now := l.site.Stats()
		return !now.Unsynced || now.Commits > before.Commits+1
	})
}

// awaitAnswers gives the calls that may take effect until the deadline to end.
func (n *Node) awaitAnswers(ctx context.Context, deadline time.Time) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	n.await(ctx, func(l *loop) bool { return !l.callsInDoubt() })
}

// await waits until something holds on the loop, or until the context or the node ends.
func (n *Node) await(ctx context.Context, holds func(*loop) bool) {
	wait.Poll(ctx, closePoll, func() bool {
		held, err := onLoop(n, holds)
		return held || err != nil
	})
}

func (n *Node) release() (err error) {
	n.captures.Close()
	if n.transport != nil {
		err = n.transport.Close()
	}
	if n.admin != nil {
		n.admin.Snapshots.Close()
	}
	return errors.Join(err, n.store.Close())
}
