package replica

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// feed carries the updates of all the agents that this site leads to one other site. Those of a
// turn share a frame, an answer and a timer. It repeats nothing: a member whose update is lost or
// refused sends a copy of its own.
type feed struct {
	engine.Slot
	engine *engine.Engine
	to     addmemory.Site

	// queue has an update to send. That is at once if a step waits for this site, and
	// otherwise Timing.Spare after the last frame.
	queue   []*replica
	awaited bool
	sentAt  time.Time

	// flights is the frames that await their answers, oldest first. A replica is in one at most.
	flights []flight
	number  uint64
	// answeredAt is when the oldest was last answered, and took how long the last answer took.
	answeredAt time.Time
	took       time.Duration
}

type flight struct {
	number   uint64
	sentAt   time.Time
	versions []versionOf
}

type versionOf struct {
	replica *replica
	version protect.Version
}

func (all *Replicas) feedTo(site addmemory.Site) *feed {
	f := all.feeds[site]
	if f == nil {
		// An answer to a frame of an earlier start must not pass for one to a frame of this.
		f = &feed{engine: all.engine, to: site, number: all.engine.Boot()}
		all.feeds[site] = f
	}
	return f
}

// Queue implements protect.Feed.
func (r *replica) Queue(site addmemory.Site) {
	f := r.all.feedTo(site)
	f.queue = append(f.queue, r)
	r.engine.Touch(f)
}

// Hurry implements protect.Feed.
func (r *replica) Hurry(site addmemory.Site) {
	f := r.all.feedTo(site)
	f.awaited = true
	r.engine.Touch(f)
}

// Slowness implements protect.Feed.
func (r *replica) Slowness(site addmemory.Site) time.Duration {
	f := r.all.feedTo(site)
	if len(f.flights) == 0 {
		return f.took
	}
	return max(f.took, f.engine.Since(f.flights[0].sentAt))
}

// Advance implements engine.Task.
func (f *feed) Advance() {
	e := f.engine
	if len(f.queue) > 0 && (f.awaited || e.Reached(f, f.sentAt.Add(e.Timing.Spare))) {
		f.send()
	}
	// While the site answers in order, it is only busy.
	for len(f.flights) > 0 && e.Reached(f, engine.Latest(f.flights[0].sentAt, f.answeredAt).Add(e.Timing.Resend+e.Crowding())) {
		for _, v := range f.land(0).versions {
			v.replica.lost(f.to)
		}
	}
}

func (f *feed) send() {
	f.sentAt = f.engine.Now()
	for rest := f.queue; len(rest) > 0; {
		rest = f.sendFrame(rest)
	}
	f.queue, f.awaited = engine.Reuse(f.queue), false
}

// sendFrame returns the replicas for which it had no room.
func (f *feed) sendFrame(queue []*replica) (rest []*replica) {
	most := min(len(queue), limit.Updates)
	updates, versions := make([]wire.Update, 0, most), make([]versionOf, 0, most)
	for bytes := 0; len(queue) > 0 && len(updates) < most && bytes < limit.UpdatesBytes; queue = queue[1:] {
		r := queue[0]
		if r.Retired() {
			continue
		}
		u, due := r.member.NextUpdate(f.to)
		if !due {
			r.proceed()
			continue
		}
		updates, versions = append(updates, wire.Update{Name: r.unit.Name, Update: u}), append(versions, versionOf{r, u.Version})
		bytes += protect.Bytes(u.Changes)
	}
	if len(updates) > 0 {
		f.number++
		f.flights = append(f.flights, flight{f.number, f.sentAt, versions})
		f.engine.Send(nil, f.to, &wire.Updates{Number: f.number, Updates: updates})
	}
	return queue
}

// land ends the wait for an answer.
func (f *feed) land(i int) flight {
	landed := f.flights[i]
	f.flights, f.took = slices.Delete(f.flights, i, i+1), f.engine.Since(landed.sentAt)
	return landed
}

// ReceiveUpdatesStored takes a witness's answer to a frame of updates.
func (all *Replicas) ReceiveUpdatesStored(from addmemory.Site, answer *wire.UpdatesStored) {
	f := all.feeds[from]
	if f == nil {
		return
	}
	at := slices.IndexFunc(f.flights, func(sent flight) bool { return sent.number == answer.Number })
	if at < 0 {
		return
	}
	if at == 0 {
		f.answeredAt = all.engine.Now()
	}
	for i, v := range f.land(at).versions {
		if _, refused := slices.BinarySearch(answer.Refused, i); refused {
			v.replica.lost(from)
		} else {
			v.replica.storedAt(from, v.version)
		}
	}
}

func (r *replica) storedAt(site addmemory.Site, v protect.Version) {
	m := r.member
	m.Stored(site, v)
	if needless := r.steady && m.Stable() && m.Version == v; !needless {
		r.proceed()
	}
}

func (r *replica) lost(site addmemory.Site) {
	r.member.Lost(site)
	r.wake()
}

// ReceiveUpdates takes a host's frame of them. seat finds or loads that of a name.
func (all *Replicas) ReceiveUpdates(from addmemory.Site, f *wire.Updates, seat func(name string) *Seat) {
	answer := &wire.UpdatesStored{Number: f.Number}
	for i := range f.Updates {
		if u := &f.Updates[i]; !seat(u.Name).takeUpdate(from, &u.Update) {
			answer.Refused = append(answer.Refused, i)
		}
	}
	var gate *engine.Gate
	if len(answer.Refused) < len(f.Updates) {
		gate = all.engine.NewGate()
	}
	all.engine.Send(gate, from, answer)
}

// takeUpdate reports whether the site votes for it. It leaves all that is unusual to the copy that
// follows a refusal.
func (s *Seat) takeUpdate(from addmemory.Site, u *protect.Update) bool {
	r := s.replica
	if r == nil || s.entry.Over(r.birth) || !r.current() {
		return false
	}
	if kind := kindIn(u.Changes); kind != "" && kind != r.stored.Kind {
		return false
	}
	if !r.member.Established || len(r.outgoing) > 0 {
		r.wake()
	}
	return r.member.ReceiveUpdate(from, u)
}
