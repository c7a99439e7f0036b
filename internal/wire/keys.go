package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/router"
)

// The first byte of each key in a site's store. Names have no zero byte, so one
// can end them, and keys sort by name.
const (
	// RecordPrefix, then a name: its Record.
	RecordPrefix = "n"
	// AlarmPrefix, then a time and a name: the name has work to do by then.
	AlarmPrefix = "a"
	// progressPrefix, then a site: how far that site's store is known to have got.
	progressPrefix = "g"
	// StateKey holds the State.
	StateKey = "s"
	// LetterPrefix, then an ID: a Letter.
	LetterPrefix = "d"
	// CohortPrefix, then a Cohort: its Headcount.
	CohortPrefix = "c"
	// ViewsKey holds the Views.
	ViewsKey = "v"
	// partPrefix, then a name, a zero byte, a birth and a PartKey: a part. With nothing
	// after the zero byte, it is a VersionKey.
	partPrefix = "p"
	// StagedPrefix, then a PartsPrefix: those parts belong to no record yet, so a restart
	// deletes them.
	StagedPrefix = "i"

	// The rest are the place's. TransactionPrefix, then an ID: an undecided step.
	TransactionPrefix = "xt"
	// PlaceKeyPrefix, then a key of the place's store: its value.
	PlaceKeyPrefix = "xk"
	// PlaceUsageKey holds the size of that store.
	PlaceUsageKey = "xu"
)

// ProgressKey holds a site's Watched.
func ProgressKey(site addmemory.Site) string {
	return string(binary.BigEndian.AppendUint64([]byte(progressPrefix), uint64(site)))
}

// AlarmKey sorts by time.
func AlarmKey(at time.Time, name string) []byte {
	return append(binary.BigEndian.AppendUint64([]byte(AlarmPrefix), uint64(at.UnixNano())), name...)
}

// ParseAlarmKey reads an AlarmKey.
func ParseAlarmKey(key []byte) (at time.Time, name string, err error) {
	if len(key) <= len(AlarmPrefix)+8 {
		return at, "", errors.New("malformed key of an alarm")
	}
	key = key[len(AlarmPrefix):]
	return time.Unix(0, int64(binary.BigEndian.Uint64(key))), string(key[8:]), nil
}

// Part is one piece of an agent's state. Parts are written one by one, so a
// step costs what it changed, and an image is simply all of them.
type Part struct {
	Key   PartKey
	Value []byte
}

// PartKey names a part. Its Class says which other fields are used.
type PartKey struct {
	Class  PartClass
	Stream router.Stream
	Seq    uint64
	Text   string
}

// PartClass is the type of a part.
type PartClass uint8

// The classes of part.
const (
	// ClaimPart and HeaderPart hold a protected agent's directory.Claim and Header,
	// and LetterPart its Letter with the ID Text, until the host has stored that.
	ClaimPart  PartClass = 'c'
	HeaderPart PartClass = 'h'
	LetterPart PartClass = 'd'
	// FailurePart holds the Failure of the step whose ID is Text.
	FailurePart PartClass = 'e'
	// SuspectsPart holds the Suspects.
	SuspectsPart PartClass = 's'
	// FolderPart holds the folder named Text, as it is.
	FolderPart PartClass = 'f'
	// KeyPart holds the stream.Keyed for the key Text.
	KeyPart PartClass = 'k'
	// MarkPart holds the stream.Mark of Stream if Seq is 0, and otherwise the run
	// of replies that begins with Seq, unless the mark has that.
	MarkPart PartClass = 'm'
	// NoticePart holds notice number Seq.
	NoticePart PartClass = 'n'
	// OutboxPart holds the stream.Binding of the outbox to the name Text if Seq is
	// 0, and otherwise its message Seq.
	OutboxPart PartClass = 'o'
	// TimerPart holds the Timer named Text.
	TimerPart PartClass = 't'
	// OutcomePart holds the Owed of the transaction Text.
	OutcomePart PartClass = 'u'

	// firstClass and lastClass bound them all.
	firstClass, lastClass PartClass = 'a', 'z'
)

// Compare orders keys as the store does.
func (k PartKey) Compare(l PartKey) int {
	if k.Class != l.Class {
		return cmp.Compare(k.Class, l.Class)
	}
	if order := strings.Compare(k.Text, l.Text); order != 0 {
		return order
	}
	return cmp.Or(k.Stream.Compare(l.Stream), cmp.Compare(k.Seq, l.Seq))
}

func partFields(c *codec, v *Part) {
	number(c, 1, &v.Key.Class)
	group(c, 2, &v.Key.Stream, streamFields)
	number(c, 3, &v.Key.Seq)
	if v.Key.Class == OutboxPart {
		name(c, 4, &v.Key.Text)
	} else {
		text(c, 4, &v.Key.Text)
	}
	blob(c, 5, &v.Value)
}

// PartsPrefix begins the store's key of every part of one birth of a name. The
// site's own outbox to that name has birth 0.
func PartsPrefix(name string, birth uint64) []byte {
	return AppendPartsPrefix(make([]byte, 0, len(partPrefix)+len(name)+9), name, birth)
}

// AppendPartsPrefix appends a PartsPrefix.
func AppendPartsPrefix(b []byte, name string, birth uint64) []byte {
	b = append(append(b, partPrefix...), name...)
	return binary.BigEndian.AppendUint64(append(b, 0), birth)
}

// VersionKey holds a version of the name's replica, which may be later than its record's. It
// lies beside the parts, since a write costs less next to another.
func VersionKey(name string) string { return partPrefix + name + "\x00" }

// ParseVersionKey reports whether a key is one.
func ParseVersionKey(key string) (name string, is bool) {
	rest, isPart := strings.CutPrefix(key, partPrefix)
	name, rest, ended := strings.Cut(rest, "\x00")
	return name, isPart && ended && rest == ""
}

// StoreKey is where the part is stored, given its PartsPrefix.
func (k PartKey) StoreKey(prefix []byte) []byte {
	return k.AppendTo(append(make([]byte, 0, len(prefix)+len(k.Text)+25), prefix...))
}

// AppendTo appends what follows the PartsPrefix in that key.
func (k PartKey) AppendTo(b []byte) []byte {
	b = append(append(b, byte(k.Class)), k.Text...)
	switch k.Class {
	case FolderPart, KeyPart, TimerPart, ClaimPart, HeaderPart, LetterPart, OutcomePart, FailurePart, SuspectsPart:
		return b
	case MarkPart:
		b = binary.BigEndian.AppendUint64(b, k.Stream.Opened)
		b = binary.BigEndian.AppendUint64(b, k.Stream.Nonce)
	case OutboxPart:
		b = append(b, 0)
	case NoticePart:
	}
	return binary.BigEndian.AppendUint64(b, k.Seq)
}

// ParsePartKey reads what follows the PartsPrefix in a store's key.
func ParsePartKey(b []byte) (PartKey, error) {
	if len(b) == 0 {
		return PartKey{}, errPartKey
	}
	k, b := PartKey{Class: PartClass(b[0])}, b[1:]
	switch {
	case slices.Contains([]PartClass{FolderPart, KeyPart, TimerPart, ClaimPart, HeaderPart, LetterPart, OutcomePart, FailurePart, SuspectsPart}, k.Class):
		k.Text = string(b)
		return k, nil
	case k.Class == MarkPart && len(b) == 24:
		k.Stream = router.Stream{Opened: binary.BigEndian.Uint64(b), Nonce: binary.BigEndian.Uint64(b[8:])}
	case k.Class == OutboxPart && len(b) > 9 && b[len(b)-9] == 0:
		k.Text = string(b[:len(b)-9])
	case k.Class != NoticePart || len(b) != 8:
		return PartKey{}, errPartKey
	}
	k.Seq = binary.BigEndian.Uint64(b[len(b)-8:])
	return k, nil
}

var errPartKey = errors.New("malformed key of a part")
