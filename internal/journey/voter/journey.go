package voter

import (
	"errors"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/journey/vote"
)

// journey is this peer's part in one journey. It has no goroutine: whoever has news
// takes its lock and calls update.
type journey struct {
	voter  *Voter
	id     vote.Digest
	source peer.ID
	clock  clock

	// mu is held across a commit, so nobody sees what a crash could undo.
	mu           sync.Mutex
	entry, saved entry
	// live and the sizes of its records are nil while it rests on disk.
	live  *vote.Journey
	sizes map[string]int
	// gone says why it takes no more updates.
	gone  error
	timer *time.Timer
	// asking has the peers that have yet to answer a request.
	asking     map[peer.ID]bool
	depositing bool
	complained bool
}

// update tells the protocol some news, and carries out what follows. Once it has
// returned nil, what the protocol has said may leave the peer.
func (j *journey) update(tell func(*vote.Journey)) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.voter.ctx.Err() != nil {
		return errClosed
	}
	if j.gone != nil {
		return j.gone
	}
	err := j.step(tell)
	if err != nil {
		// Memory may now be ahead of the disk.
		j.gone, j.live, j.sizes = err, nil, nil
		if !errors.Is(err, vote.ErrExpired) {
			log.Error("this peer takes no further part in a voted journey until it restarts", "source", j.source, "err", err.Error())
		}
	}
	return err
}

// carryOn is update for those with nobody to answer. A failure has been logged.
func (j *journey) carryOn(tell func(*vote.Journey)) { _ = j.update(tell) }

func (j *journey) step(tell func(*vote.Journey)) error {
	v := j.voter
	if j.live == nil {
		if err := j.load(); err != nil {
			return err
		}
	}
	tell(j.live)
	if j.gone != nil {
		return j.gone
	}
	now := j.clock.now()
	e, err := j.live.Ready(now)
	if err != nil {
		return err
	}
	if e.Expired {
		return errors.Join(j.erase(), vote.ErrExpired)
	}
	rank, depositor := j.live.Depositor()
	depositor = depositor && !j.entry.Deposited
	j.entry.Idle = e.Idle && !depositor
	if err := j.save(e.Writes); err != nil {
		return err
	}

	for _, s := range e.Sends {
		j.send(s)
	}
	if e.Run != nil {
		v.start(func() { j.run(e.Run) })
	}
	if e.Settle != nil {
		v.start(func() { j.settle(e.Settle) })
	}
	if charter := j.live.Charter(); depositor && !j.depositing {
		j.depositing = true
		v.start(func() { j.depositEnd(charter, rank) })
	}
	pause := e.Wake.Sub(now)
	if j.entry.Idle {
		pause = min(pause, linger)
	}
	j.wakeAfter(pause)
	return nil
}

func (j *journey) wakeAfter(pause time.Duration) {
	if j.timer == nil {
		j.timer = time.AfterFunc(pause, func() { j.voter.start(j.wake) })
	} else {
		j.timer.Reset(pause)
	}
}

func (j *journey) wake() {
	if !j.rest() {
		j.carryOn(func(*vote.Journey) {})
	}
}

// rest leaves an idle journey on disk until it expires.
func (j *journey) rest() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	left := j.entry.Expires.Sub(j.clock.now())
	if !j.entry.Idle || left <= 0 || j.gone != nil {
		return false
	}
	j.live, j.sizes = nil, nil
	j.wakeAfter(left)
	return true
}

func (j *journey) resume() {
	if !j.rest() {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.wakeAfter(0)
	}
}

func (j *journey) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.timer != nil {
		j.timer.Stop()
	}
}

// complain logs a journey's first false evidence. No honest peer sends any, and a liar
// must not fill the log.
func (j *journey) complain(from peer.ID, refusal error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.complained && j.live != nil {
		j.complained = true
		charter := j.live.Charter()
		log.Warn("refused false evidence about a voted journey", "agent", charter.Plan().Name, "from", charter.Name(from), "id", from, "err", refusal.Error())
	}
}
