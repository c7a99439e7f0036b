package voter

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/vote"
)

// The keys start with a capital, which none of the site's or the place's does.
const (
	// entryPrefix, then a journey's ID: its entry.
	entryPrefix = "Ve"
	// recordPrefix, then a journey's ID and a vote.Write's key: that record.
	recordPrefix = "Vr"
	horizonKey   = "Vh"
)

// entry is all that is read of a journey at a start, unless it is busy.
type entry struct {
	Source  peer.ID   `json:"source"`
	Expires time.Time `json:"expires"`
	// Written is the journey's time when it was last saved.
	Written time.Time `json:"written,omitzero"`
	// Bytes is the size of its records.
	Bytes int `json:"bytes"`
	// Idle is set if only a request or the expiry can bring more work.
	Idle bool `json:"idle,omitempty"`
	// Deposited is set once its keeper has the proof of its end, or is gone.
	Deposited bool `json:"heralded,omitempty"`
}

func (j *journey) entryKey() []byte { return append([]byte(entryPrefix), j.id[:]...) }

func (j *journey) recordKey(key string) []byte { return []byte(recordPrefix + string(j.id[:]) + key) }

func (v *Voter) loadIndex() error {
	var damage error
	err := v.cfg.Disk.Scan([]byte(entryPrefix), nil, func(key, value []byte) bool {
		var e entry
		id := key[len(entryPrefix):]
		if damage = json.Unmarshal(value, &e); damage == nil && len(id) != len(vote.Digest{}) {
			damage = vote.ErrMalformed
		}
		if damage == nil {
			v.add(vote.Digest(id), e, newClock(v.cfg.wall(), e.Written)).saved = e
		}
		return damage == nil
	})
	if err = errors.Join(err, damage); err != nil {
		return err
	}
	horizon, err := v.cfg.Disk.Get([]byte(horizonKey))
	if err != nil || horizon == nil {
		return err
	}
	return v.horizon.UnmarshalText(horizon)
}

func (v *Voter) add(id vote.Digest, e entry, c clock) *journey {
	j := &journey{voter: v, id: id, source: e.Source, clock: c, entry: e, asking: map[peer.ID]bool{}}
	v.journeys[id] = j
	v.charge(e.Source, usage{1, e.Bytes})
	return j
}

func (v *Voter) charge(source peer.ID, more usage) {
	u := v.usage[source]
	v.usage[source] = usage{u.journeys + more.journeys, u.bytes + more.bytes}
}

func (v *Voter) atQuota(source peer.ID) bool {
	u := v.usage[source]
	return u.journeys >= v.cfg.quota.journeys || u.bytes >= v.cfg.quota.bytes
}

var errQuota = fault.New(fault.Overloaded, "this peer keeps as much as it may of the voted journeys of that source")

// find returns the journey that a request is about, and joins it if the request has
// its charter. It is nil if there is neither.
func (v *Voter) find(request vote.Message) (*journey, error) {
	v.mu.Lock()
	j := v.journeys[request.Journey()]
	swollen := j != nil && v.usage[j.source].bytes >= 2*v.cfg.quota.bytes
	v.mu.Unlock()
	switch {
	case swollen:
		return nil, errQuota
	case j != nil || len(request.Charter()) == 0:
		return j, nil
	}
	charter, err := vote.Open(request.Charter(), v.members())
	if err != nil {
		return nil, err
	}
	if charter.ID() != request.Journey() {
		return nil, vote.ErrJourney
	}
	return v.join(charter)
}

func (v *Voter) join(charter *vote.Charter) (*journey, error) {
	c := newClock(v.cfg.wall(), time.Time{})
	live, err := vote.Join(c.now(), charter.Remembering(v.verified), v.cfg.Key)
	if err != nil {
		return nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	switch j := v.journeys[charter.ID()]; {
	case j != nil:
		return j, nil
	case !charter.Expires().After(v.horizon):
		return nil, vote.ErrExpired
	case v.atQuota(charter.Source()):
		return nil, errQuota
	}
	j := v.add(charter.ID(), entry{Source: charter.Source(), Expires: charter.Expires()}, c)
	j.live, j.sizes = live, map[string]int{}
	return j, nil
}

// load brings an idle journey back into memory.
func (j *journey) load() (err error) {
	prefix, records := j.recordKey(""), map[string][]byte{}
	j.sizes = map[string]int{}
	err = j.voter.cfg.Disk.Scan(prefix, nil, func(key, value []byte) bool {
		name := string(key[len(prefix):])
		records[name], j.sizes[name] = value, len(value)
		return true
	})
	if err == nil {
		j.live, err = vote.Restore(j.clock.now(), records, j.voter.cfg.Key)
	}
	return err
}

// save commits the writes with the entry, if anything has changed.
func (j *journey) save(changes []vote.Write) error {
	if len(changes) == 0 && j.entry == j.saved {
		return nil
	}
	writes, growth := make([]engine.Write, 0, len(changes)+1), 0
	for _, w := range changes {
		writes = append(writes, engine.Write{Key: j.recordKey(w.Key), Value: w.Value})
		growth += len(w.Value) - j.sizes[w.Key]
		j.sizes[w.Key] = len(w.Value)
		if w.Value == nil {
			delete(j.sizes, w.Key)
		}
	}
	v := j.voter
	v.mu.Lock()
	v.charge(j.source, usage{0, growth})
	v.mu.Unlock()
	j.entry.Bytes += growth
	j.entry.Written = j.clock.now()
	value, err := json.Marshal(j.entry)
	if err != nil {
		return err
	}
	j.saved = j.entry
	return v.cfg.Disk.Commit(append(writes, engine.Write{Key: j.entryKey(), Value: value}))
}

// erase deletes a journey that has expired.
func (j *journey) erase() error {
	v := j.voter
	v.expiring.Lock()
	defer v.expiring.Unlock()

	v.mu.Lock()
	if j.entry.Expires.After(v.horizon) {
		v.horizon = j.entry.Expires
	}
	horizon, err := v.horizon.MarshalText()
	delete(v.journeys, j.id)
	v.charge(j.source, usage{-1, -j.entry.Bytes})
	for _, l := range v.lines {
		delete(l.missed, j)
	}
	v.mu.Unlock()
	if err != nil {
		return err
	}

	writes := []engine.Write{{Key: []byte(horizonKey), Value: horizon}, {Key: j.entryKey()}}
	for key := range j.sizes {
		writes = append(writes, engine.Write{Key: j.recordKey(key)})
	}
	return v.cfg.Disk.Commit(writes)
}
