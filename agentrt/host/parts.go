package host

import (
	"errors"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// partKeys lists every part, in the order in which they can be restored.
func (a *Agent) partKeys() []wire.PartKey {
	keys := appendTexts(nil, wire.FolderPart, a.briefcase.Folders())
	return a.appendOtherKeys(appendTexts(keys, wire.KeyPart, a.keys.All()))
}

func appendTexts(keys []wire.PartKey, class wire.PartClass, texts []string) []wire.PartKey {
	for _, text := range texts {
		keys = append(keys, wire.PartKey{Class: class, Text: text})
	}
	return keys
}

// appendOtherKeys lists the parts that are neither folders nor idempotency keys.
func (a *Agent) appendOtherKeys(keys []wire.PartKey) []wire.PartKey {
	add := func(class wire.PartClass, texts ...string) { keys = appendTexts(keys, class, texts) }
	add(wire.FailurePart, slices.Sorted(maps.Keys(a.retries.failures))...)
	if len(a.suspects.byID) > 0 {
		add(wire.SuspectsPart, "")
	}
	for _, id := range a.inbox.Streams() {
		keys = append(keys, wire.PartKey{Class: wire.MarkPart, Stream: id})
		for _, run := range a.inbox.Replies(id) {
			keys = append(keys, wire.PartKey{Class: wire.MarkPart, Stream: id, Seq: run[0].Seq})
		}
	}
	for _, seq := range slices.Sorted(maps.Keys(a.notices)) {
		keys = append(keys, noticeKey(seq))
	}
	keys = a.outboxes.AppendKeys(keys)
	for _, t := range a.timers.list {
		add(wire.TimerPart, t.name)
	}
	add(wire.OutcomePart, slices.Sorted(maps.Keys(a.outcomes))...)
	return keys
}

func (a *Agent) noteAll() {
	if a.volatile() {
		return
	}
	for _, key := range a.partKeys() {
		a.durability.Note(key)
	}
}

// Part encodes a part, or gives nil if there is none.
func (a *Agent) Part(key wire.PartKey) []byte {
	switch key.Class {
	case wire.FolderPart:
		return a.briefcase.Get(key.Text)
	case wire.KeyPart:
		if keyed, found := a.keys.Get(key.Text); found {
			return wire.KeyedFormat.Encode(new(keyed))
		}
	case wire.MarkPart:
		if key.Seq == 0 {
			return encode(wire.MarkFormat, a.inbox.Mark(key.Stream))
		}
		if run := a.inbox.ReplyRange(key.Stream, key.Seq); run != nil {
			return wire.RepliesFormat.Encode(new(run))
		}
	case wire.NoticePart:
		return encode(wire.NoticeFormat, a.notices[key.Seq])
	case wire.OutboxPart:
		return a.outboxes.Part(key)
	case wire.LetterPart:
		return encode(wire.LetterFormat, a.letters[key.Text])
	case wire.OutcomePart:
		if place := a.outcomes[key.Text]; place != 0 {
			return wire.OwedFormat.Encode(&wire.Owed{Place: place})
		}
	case wire.FailurePart:
		return encode(wire.FailureFormat, a.retries.failures[key.Text])
	case wire.SuspectsPart:
		return a.suspects.encode()
	case wire.TimerPart:
		if t := a.timers.byName[key.Text]; t != nil {
			return wire.TimerFormat.Encode(&t.Timer)
		}
	case wire.ClaimPart, wire.HeaderPart:
	}
	return nil
}

func encode[T any](format wire.Format[T], v *T) []byte {
	if v == nil {
		return nil
	}
	return format.Encode(v)
}

// restore puts back a part, from the store, an image or a replica.
func (a *Agent) restore(part wire.Part) error {
	switch key := part.Key; {
	case key.Class == wire.FolderPart:
		if part.Value == nil {
			part.Value = []byte{}
		}
		a.briefcase.Set(key.Text, part.Value)
		return nil
	case key.Class == wire.KeyPart:
		return decode(wire.KeyedFormat, part, func(keyed *stream.Keyed) { a.unsorted.Add(key.Text, keyed) })
	case key.Class == wire.MarkPart && key.Seq == 0:
		return decode(wire.MarkFormat, part, func(mark *stream.Mark) { a.inbox.RestoreMark(key.Stream, *mark) })
	case key.Class == wire.MarkPart:
		return decode(wire.RepliesFormat, part, func(run *[]router.Result) { a.inbox.RestoreReplies(key.Stream, *run) })
	case key.Class == wire.NoticePart:
		return decode(wire.NoticeFormat, part, a.queueNotice)
	case key.Class == wire.OutboxPart:
		return a.outboxes.Restore(part)
	case key.Class == wire.LetterPart && a.header.Protect.Replicated():
		return decode(wire.LetterFormat, part, func(letter *wire.Letter) { put(&a.letters, letter.ID, letter) })
	case key.Class == wire.OutcomePart:
		return decode(wire.OwedFormat, part, func(owed *wire.Owed) { put(&a.outcomes, key.Text, owed.Place) })
	case key.Class == wire.FailurePart:
		return decode(wire.FailureFormat, part, func(failure *wire.Failure) { put(&a.retries.failures, key.Text, failure) })
	case key.Class == wire.SuspectsPart:
		return decode(wire.SuspectsFormat, part, a.suspects.restore)
	case key.Class == wire.TimerPart:
		return decode(wire.TimerFormat, part, func(t *wire.Timer) { a.timers.set(key.Text, *t) })
	}
	return errors.New("unknown class of part")
}

func decode[T any](format wire.Format[T], part wire.Part, use func(*T)) error {
	v, err := format.Decode(part.Value)
	if err == nil {
		use(v)
	}
	return err
}

// put makes the map on first use, since most agents never need most of theirs.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
