package site

import (
	"cmp"

	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// record is a name's record, without loading the name.
func (s *Site) record(key string) *wire.Record {
	if n := s.names[key]; n != nil {
		return new(n.record())
	}
	return cmp.Or(engine.Read(s.engine, wire.RecordPrefix+key, wire.RecordFormat), &wire.Record{})
}

// Tables is this site's entry for a name.
func (s *Site) Tables(name string) directory.Tables { return s.record(name).Tables }

// page visits the next records in order of name. It returns the last name, or ""
// after the last page.
func (s *Site) page(after string, visit func(key string, r *wire.Record)) (last string) {
	count := 0
	s.engine.Scan([]byte(wire.RecordPrefix), []byte(wire.RecordPrefix+after+"\x00"), func(storeKey, value []byte) (bool, error) {
		last = string(storeKey[len(wire.RecordPrefix):])
		if n := s.names[last]; n != nil {
			visit(last, new(n.record()))
		} else if r, err := wire.RecordFormat.Decode(value); err == nil {
			visit(last, r)
		} else {
			return false, err
		}
		count++
		return count < limit.PageNames, nil
	})
	if count < limit.PageNames {
		return ""
	}
	return last
}

// putRecord writes that of a name which is not in memory. With wake, it is loaded as soon
// as the alarms ring.
func (s *Site) putRecord(key string, r *wire.Record, wake bool) {
	if wake {
		s.engine.Write(moveAlarm(nil, key, r.Alarm, engine.Always)...)
		r.Alarm = engine.Always
	}
	s.census.recount(r, s.census.find(s.record(key), nil))
	s.engine.Write(engine.Write{Key: []byte(wire.RecordPrefix + key), Value: wire.RecordFormat.Encode(r)})
}
