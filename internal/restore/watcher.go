package restore

import (
	"cmp"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// Watched is what this site remembers of another's store.
func (m *Monitor) Watched(site addmemory.Site) wire.Watched { return *m.watched(site) }

func (m *Monitor) watched(site addmemory.Site) *wire.Watched {
	if m.others[site] == nil {
		m.others[site] = cmp.Or(engine.Read(m.engine, wire.ProgressKey(site), wire.WatchedFormat), &wire.Watched{})
	}
	return m.others[site]
}

func (m *Monitor) storeWatched(site addmemory.Site) {
	m.engine.Write(engine.Write{Key: []byte(wire.ProgressKey(site)), Value: wire.WatchedFormat.Encode(m.others[site])})
	m.engine.CommitSoon()
}

func (m *Monitor) takeReport(from addmemory.Site, f *wire.Reached) {
	if w := m.watched(from); f.Progress > w.Progress || f.Progress == w.Progress && f.Empty {
		w.Reached = *f
		m.storeWatched(from)
	}
}

func (m *Monitor) answerProgress(to addmemory.Site, f *wire.AskProgress) {
	// The asker may take messages on this answer, so a farewell must not outlast it.
	w := m.watched(to)
	if w.Empty || w.Started < f.Start {
		w.Empty, w.Started = false, max(w.Started, f.Start)
		m.storeWatched(to)
		m.engine.Shut(&m.answers)
	}
	m.engine.Send(&m.answers, to, &wire.Progress{Boot: f.Boot, Progress: w.Progress, Holding: m.holding, Behind: m.stored.Behind, Start: m.start})
}
