package agentfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

type record struct {
	kind        byte
	name, value string
}

var counter = record{headerRecord, "", `{"name": "x", "kind": "counter", "protect": "disk"}`}

// fileOf has a checksum that matches, whatever its records are.
func fileOf(t testing.TB, records ...record) []byte {
	var file bytes.Buffer
	w := newWriter(&file)
	for _, r := range records {
		w.put(r.kind, r.name, []byte(r.value))
	}
	if err := w.close(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func timerOf(t wire.Timer) record {
	return record{timerRecord, "t", string(wire.TimerFormat.Encode(&t))}
}

func noticeOf(op router.Op) record {
	b := router.Batch{Name: "x", Mode: router.Failover, Messages: []router.Message{{Seq: 7, Op: op}}}
	return record{noticeRecord, string(binary.BigEndian.AppendUint64(nil, 7)), string(wire.NoticeFormat.Encode(&b))}
}

func soundFile(t testing.TB) []byte {
	return fileOf(t, counter, record{folderRecord, "", ""}, record{folderRecord, "total", "5"}, record{keyRecord, "k", ""},
		noticeOf(router.OpAnswer), timerOf(wire.Timer{At: time.Unix(5, 0), Serial: 3}),
		record{outboxRecord, "", string(wire.LetterFormat.Encode(&wire.Letter{Agent: "y"}))})
}

func TestEveryCutAndEveryChangedByteIsFound(t *testing.T) {
	file := soundFile(t)
	if c, err := Check(bytes.NewReader(file), nil); err != nil || c.Folders != 2 || c.Keys != 1 || c.Timers != 1 || len(c.Outbox) != 1 || c.serial != 7 {
		t.Fatalf("the sound file gave %+v, %v", c, err)
	}
	for i := range file {
		changed := bytes.Clone(file)
		changed[i] ^= 1
		for _, bad := range [][]byte{file[:i], changed} {
			if _, err := Check(bytes.NewReader(bad), nil); !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.TooLarge) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
}

func TestAnUnfitFileIsRefusedWithItsReason(t *testing.T) {
	sound := soundFile(t)
	huge := binary.BigEndian.AppendUint32(append(fileOf(t, counter)[:len(magic)+2+headBytes+len(counter.value)], folderRecord, 0, 0, 0, 0), limit.BriefcaseBytes+1)
	for _, c := range []struct {
		mention string
		file    []byte
	}{
		{"empty", nil},
		{"not a file that", []byte("hello\n")},
		{"--from BACKUP", []byte("fpnode-backup.json\x00\x00\x00\x00")},
		{"format 2", bytes.Replace(sound, []byte("agent 1"), []byte("agent 2"), 1)},
		{"line ends", bytes.ReplaceAll(sound, []byte("\n"), []byte("\r\n"))},
		{"follows its end", append(bytes.Clone(sound), '\n')},
		{"no header", fileOf(t, record{folderRecord, "a", ""})},
		{"unfit", fileOf(t, record{headerRecord, "", `{"name": "x"}`})},
		{"voted", fileOf(t, record{headerRecord, "", `{"name": "x", "kind": "voted"}`})},
		{"out of order", fileOf(t, counter, record{folderRecord, "a", ""}, record{folderRecord, "a", ""})},
		{"out of order", fileOf(t, counter, record{keyRecord, "a", ""}, record{folderRecord, "b", ""})},
		{"unknown type", fileOf(t, counter, record{byte(wire.HeaderPart), "", ""})},
		{"breaks a limit", fileOf(t, counter, counter)},
		{"breaks a limit", fileOf(t, counter, record{folderRecord, strings.Repeat("n", limit.FolderNameBytes+1), ""})},
		{"breaks a limit", huge},
		{"module", fileOf(t, counter, record{moduleRecord, "", "code"})},
		{"module", fileOf(t, record{headerRecord, "", `{"name": "x", "kind": "wasm:` + strings.Repeat("0", 64) + `"}`})},
		{"keys cannot be read", fileOf(t, counter, record{keyRecord, "k", "\xff"})},
		{"timers cannot be read", fileOf(t, counter, timerOf(wire.Timer{}))},
		{"timers cannot be read", fileOf(t, counter, timerOf(wire.Timer{At: time.Unix(5, 0), Serial: serialMax}))},
		{"refusals cannot be read", fileOf(t, counter, noticeOf(router.OpDeliver))},
		{"messages cannot be read", fileOf(t, counter, record{outboxRecord, "", ""})},
	} {
		if _, err := Check(bytes.NewReader(c.file), nil); err == nil || !strings.Contains(err.Error(), c.mention) {
			t.Errorf("got %v, want an error that mentions %q", err, c.mention)
		}
	}
}

// memoryStore is a Store.
type memoryStore map[string][]byte

func (s memoryStore) Get(key []byte) ([]byte, error) { return s[string(key)], nil }

func (s memoryStore) Scan(from []byte, visit func(key, value []byte) bool) error {
	for _, key := range slices.Sorted(maps.Keys(s)) {
		if key >= string(from) && !visit([]byte(key), s[key]) {
			break
		}
	}
	return nil
}

func stayOf(birth, moves uint64) addmemory.Counter {
	return addmemory.Counter{Birth: birth, Moves: moves}
}

func storeOf(r wire.Record) memoryStore {
	return memoryStore{wire.RecordPrefix + "x": wire.RecordFormat.Encode(&r)}
}

// hostOf has a disk agent in a stay.
func hostOf(stay addmemory.Counter, h wire.Header) memoryStore {
	h.Birth, h.Kind, h.Protect = stay.Birth, "counter", agentrt.Disk
	return storeOf(wire.Record{Entry: wire.Entry{Tables: directory.Tables{Mob: stay}}, Agents: []wire.Header{h}})
}

// memberOf has a replica in a group of three. Its version is stored apart from its record.
func memberOf(level agentrt.Protection, stay addmemory.Counter, version uint64) memoryStore {
	policy := protect.Policy{Guarded: level == agentrt.Guarded, Size: 2}
	s := storeOf(wire.Record{Replica: &wire.Replica{State: protect.State{
		Stay: protect.Stay{Policy: policy, Counter: stay, Host: 1, Witnesses: []addmemory.Site{2, 3}}, Version: protect.Version{Author: stay},
	}}})
	s[wire.VersionKey("x")] = wire.VersionFormat.Encode(&protect.Version{Seq: version, Author: stay})
	header := wire.Header{Birth: stay.Birth, Kind: "counter", Protect: level}
	s[string(wire.PartKey{Class: wire.HeaderPart}.StoreKey(wire.PartsPrefix("x", stay.Birth)))] = wire.HeaderFormat.Encode(&header)
	return s
}

func TestTheCopyThatARestoreWouldGoOnFromIsChosen(t *testing.T) {
	first, second, reborn := stayOf(1, 0), stayOf(1, 1), stayOf(2, 0)
	leaving := wire.Header{Leaving: &wire.Leaving{To: 2, Migration: directory.Migration{From: addmemory.Entry{Site: 1, Counter: first}}}}
	pointer := storeOf(wire.Record{Entry: wire.Entry{Tables: directory.Tables{Loc: addmemory.Memory{{Site: 3, Counter: second}}}}})
	const quorum, guarded = agentrt.Quorum, agentrt.Guarded
	for what, c := range map[string]struct {
		a, b    memoryStore
		missing int
		// want is the peer, with a question mark if it is in doubt, or the error's code.
		want string
	}{
		"in transit":             {a: hostOf(first, leaving), want: "a"},
		"arrived, but not acked": {a: hostOf(first, leaving), b: hostOf(second, wire.Header{}), want: "b"},
		"in transit to nowhere":  {a: hostOf(first, leaving), missing: 1, want: "a?"},
		"gone to a missing peer": {b: pointer, missing: 1, want: "not_found"},
		"stopped on arrival":     {a: hostOf(first, leaving), b: hostOf(second, wire.Header{Ended: time.Unix(5, 0)}), want: "unknown_agent"},
		"spawned again":          {a: memberOf(quorum, second, 9), b: hostOf(reborn, wire.Header{}), want: "b"},
		"without its host":       {a: memberOf(quorum, first, 4), b: memberOf(quorum, first, 5), missing: 1, want: "b"},
		"in a later stay":        {a: memberOf(quorum, second, 4), b: memberOf(quorum, first, 5), want: "a"},
		"without a majority":     {a: memberOf(quorum, first, 4), missing: 2, want: "a?"},
		"during a takeover":      {a: memberOf(quorum, second, 5), b: memberOf(quorum, first, 5), missing: 1, want: "a"},
		"outranked":              {a: memberOf(quorum, first, 4), b: pointer, missing: 1, want: "a?"},
		"without one guard":      {a: memberOf(guarded, first, 5), b: memberOf(guarded, first, 4), missing: 1, want: "a?"},
	} {
		var got string
		switch choice, err := Choose("x", map[string]Store{"a": c.a, "b": c.b}, c.missing); {
		case err != nil:
			got = string(fault.Of(err).Code)
		case choice.Doubt != "":
			got = choice.Peer + "?"
		default:
			got = choice.Peer
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", what, got, c.want)
		}
	}
}
