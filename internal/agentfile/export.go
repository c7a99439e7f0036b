package agentfile

import (
	"cmp"
	"encoding/json"
	"io"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/voter"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
)

// Write exports an agent as it was at a time. module is asked for its code, if that travels.
// Nothing is written before that has succeeded.
func Write(out io.Writer, s *State, taken time.Time, module func(kind string) ([]byte, error)) error {
	header := s.Header
	if err := checkKind(&header); err != nil {
		return err
	}
	header.Taken = taken.UTC()
	encoded, err := json.Marshal(header)
	if err != nil {
		return err
	}
	var code []byte
	if wasm.IsKind(header.Kind) {
		if code, err = module(header.Kind); err != nil {
			return err
		}
	}
	w := newWriter(out)
	if w.put(headerRecord, "", encoded) && code != nil {
		w.put(moduleRecord, "", code)
	}
	for _, kind := range []byte{folderRecord, keyRecord, noticeRecord, timerRecord} {
		err := s.Parts(wire.PartClass(kind), "", func(name string, value []byte) bool { return w.put(kind, name, value) })
		if err := cmp.Or(w.err, err); err != nil {
			return err
		}
	}
	err = s.Outbox(func(target string, binding *stream.Binding, p *stream.Pending) bool {
		letter := sender.StoredLetter(header.Name, target, *binding, p, inDoubt(header.Name))
		return w.put(outboxRecord, "", wire.LetterFormat.Encode(&letter))
	})
	if err := cmp.Or(w.err, err); err != nil {
		return err
	}
	return w.close()
}

func inDoubt(agent string) *fault.Error {
	return fault.New(fault.OutcomeUnknown, "this was in the outbox of agent %q when that was exported, and may have been delivered since", agent)
}

// checkKind refuses the agent that only holds a voted journey's name.
func checkKind(h *Header) error {
	if h.Kind == voter.KeeperKind {
		return fault.New(fault.Invalid, "agent %q is a voted journey, whose state is at its voters; it can be neither exported nor imported", h.Name)
	}
	return nil
}
