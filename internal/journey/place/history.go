package place

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
)

// The history's keys in the peer's store.
const (
	// stepPrefix, then a step's ID: the exchanges of its first run.
	stepPrefix = "xs"
	// orderPrefix, then the uptime at a step's commit and its ID: the size of those.
	orderPrefix = "xo"
	// uptimeKey holds the uptime, as of some minutes ago.
	uptimeKey = "xc"
)

const (
	// uptimePause separates two writes of the uptime. A restart loses that much of it.
	uptimePause = 10 * time.Minute
	// expiryBatch bounds the steps that one commit forgets.
	expiryBatch = 4096
)

var errHistory = errors.New("malformed history of steps")

// history is the journeys' steps that have committed here. They age by the place's
// uptime, so neither an outage nor a step of the clock makes it forget one early.
type history struct {
	disk Disk
	// saved is the uptime on disk, and oldest the first key of the order that may
	// exist. Only age uses them.
	saved  time.Duration
	oldest []byte

	mu     sync.Mutex
	uptime time.Duration
	size   usage
	// crowded is set while it is past its limits, and too recent to forget.
	crowded bool
}

func (h *history) load() error {
	value, err := h.disk.Get([]byte(uptimeKey))
	if err != nil {
		return err
	}
	uptime, _ := binary.Varint(value)
	h.uptime, h.saved = time.Duration(uptime), time.Duration(uptime)
	return h.scan(func(_ []byte, at time.Duration, size int64) bool {
		h.uptime = max(h.uptime, at)
		h.size = h.size.plus(usage{1, size})
		return true
	})
}

// scan visits the order's keys, oldest first.
func (h *history) scan(visit func(key []byte, at time.Duration, size int64) bool) error {
	var damage error
	err := h.disk.Scan([]byte(orderPrefix), h.oldest, func(key, value []byte) bool {
		size, read := binary.Varint(value)
		if read <= 0 || len(key) < len(orderPrefix)+8 {
			damage = errHistory
			return false
		}
		return visit(key, time.Duration(binary.BigEndian.Uint64(key[len(orderPrefix):])), size)
	})
	return errors.Join(err, damage)
}

// find returns nil for a step that it does not have.
func (h *history) find(step string) (first []exchange, err error) {
	value, err := h.disk.Get([]byte(stepPrefix + step))
	if err == nil && value != nil {
		err = json.Unmarshal(value, &first)
	}
	return first, err
}

func (h *history) full() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.crowded
}

// entry is the writes that add a step. Once they are committed, grow must be told.
func (h *history) entry(step string, first []exchange) (writes []engine.Write, growth usage, err error) {
	value, err := json.Marshal(first)
	h.mu.Lock()
	defer h.mu.Unlock()
	order := append(binary.BigEndian.AppendUint64([]byte(orderPrefix), uint64(h.uptime)), step...)
	return []engine.Write{
		{Key: []byte(stepPrefix + step), Value: value},
		{Key: order, Value: binary.AppendVarint(nil, int64(len(value)))},
	}, usage{1, int64(len(value))}, err
}

func (h *history) grow(growth usage) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.size = h.size.plus(growth)
}

func excessive(size usage) bool {
	return size.Keys > limit.RememberedSteps || size.Bytes > limit.RememberedBytes
}

// Age tells the place that it has run for some time more, so that it forgets old
// steps. One goroutine must call it every second or so.
func (p *Place) Age(elapsed time.Duration) error { return p.history.age(elapsed) }

func (h *history) age(elapsed time.Duration) error {
	h.mu.Lock()
	h.uptime += elapsed
	now, size := h.uptime, h.size
	h.mu.Unlock()
	if size.Keys == 0 {
		return nil
	}

	var writes []engine.Write
	var growth usage
	oldest := h.oldest
	err := h.scan(func(key []byte, at time.Duration, bytes int64) bool {
		lifetime := limit.StepMemory
		if excessive(size.plus(growth)) {
			lifetime = limit.StepMemoryMin
		}
		if now-at < lifetime {
			return false
		}
		step := key[len(orderPrefix)+8:]
		writes = append(writes, engine.Write{Key: key}, engine.Write{Key: append([]byte(stepPrefix), step...)})
		growth, oldest = growth.plus(usage{-1, -bytes}), key[:len(key)-len(step)]
		return -growth.Keys < expiryBatch
	})
	if err == nil && (len(writes) > 0 || now-h.saved >= uptimePause) {
		err = h.disk.Commit(append(writes, engine.Write{Key: []byte(uptimeKey), Value: binary.AppendVarint(nil, int64(now))}))
		h.saved = now
	}
	if err != nil {
		return err
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.size, h.oldest = h.size.plus(growth), oldest
	h.crowded = excessive(size.plus(growth))
	return nil
}
