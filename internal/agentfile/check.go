package agentfile

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"io"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wire"
)

// Contents is what a sound file holds.
type Contents struct {
	Header
	// Module is nil unless its kind is one.
	Module []byte
	// Folders counts the handler's.
	Folders, Keys, Timers int
	// Outbox is its messages, as dead letters.
	Outbox []wire.Letter
	// Travelling is set if it has a journey that has not ended.
	Travelling bool

	// serial is the highest of its timers and notices.
	serial uint64
}

// checker reads the records between the header and the checksum.
type checker struct {
	Contents
	*reader
	last head
	// count and total are of the records of the last type.
	count, total int
	briefcase    int
}

// Check reads a whole file. early, which may be nil, is shown the header before the rest is read.
func Check(in io.Reader, early func(*Header) error) (*Contents, error) {
	r, err := newReader(in, sha256.New())
	if err != nil {
		return nil, err
	}
	c := &checker{reader: r}
	if err := c.readHeader(); err != nil {
		return nil, err
	}
	if early != nil {
		if err := early(&c.Header); err != nil {
			return nil, err
		}
	}
	for {
		h, err := c.next()
		if err == nil && h.kind == checksumRecord {
			return &c.Contents, c.end(h)
		}
		if err == nil {
			err = c.admit(h)
		}
		if err == nil {
			err = c.take(h)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (c *checker) readHeader() (err error) {
	if c.last, err = c.next(); err != nil {
		return err
	}
	if c.count = 1; c.last.kind != headerRecord {
		return damaged("it has no header")
	}
	value, err := c.read(c.last.size)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(value, &c.Header); err != nil {
		return damaged("its header cannot be read: %v", err)
	}
	if c.Name, err = agentrt.CheckName(c.Name); err == nil {
		_, err = c.Spec().Check()
	}
	if err != nil {
		return damaged("its header is unfit: %s", fault.Of(err).Detail)
	}
	if len(c.MoveTo) > limit.PlaceBytes {
		return damaged("its header names no peer to move to")
	}
	return checkKind(&c.Header)
}

// admit holds a record to the order, and to the limits of its type.
func (c *checker) admit(h head) error {
	b := bounds[h.kind]
	if h.kind > c.last.kind {
		c.count, c.total = 0, 0
	} else if h.kind < c.last.kind || b.name > 0 && h.name <= c.last.name {
		return damaged("its records are out of order")
	}
	c.last, c.count, c.total = h, c.count+1, c.total+h.size
	if c.count > b.count || c.total > b.total {
		return fault.New(fault.TooLarge, "the file is damaged, or breaks a limit: an agent's %s are at most %d, with %d MiB", b.what, b.count, b.total>>20)
	}
	return nil
}

func (c *checker) take(h head) error {
	if h.kind == folderRecord && !Reserved(h.name) {
		c.Folders++
		if c.briefcase += agentrt.FolderSize(h.name, []byte{}) + h.size; c.briefcase > limit.BriefcaseBytes+markBytes {
			return fault.New(fault.TooLarge, "the file is damaged, or breaks a limit: a briefcase has at most %d MiB", limit.BriefcaseBytes>>20)
		}
		return c.skip(h.size)
	}
	value, err := c.read(h.size)
	if err == nil && !c.sound(h, value) {
		return damaged("one of its %s cannot be read", bounds[h.kind].what)
	}
	return err
}

// sound notes what a record holds, and reports whether an agent could have had that.
func (c *checker) sound(h head, value []byte) bool {
	switch h.kind {
	case moduleRecord:
		c.Module = value
	case folderRecord:
		c.Travelling = c.Travelling || journey.Interrupt(h.name, value) != nil
	case keyRecord:
		c.Keys++
		keyed, err := wire.KeyedFormat.Decode(value)
		return err == nil && h.name != "" && len(keyed.Reply) <= limit.MessageBytes
	case noticeRecord:
		b, err := wire.NoticeFormat.Decode(value)
		return err == nil && b.Messages[0].Op.Notice() && h.name == string(binary.BigEndian.AppendUint64(nil, b.Last())) && c.numbered(b.Last())
	case timerRecord:
		c.Timers++
		t, err := wire.TimerFormat.Decode(value)
		return err == nil && h.name != "" && t.At.UnixNano() > 0 && !t.At.IsZero() && len(t.From) <= limit.NameBytes && fits(t.Key, t.Body) && c.numbered(t.Serial)
	case outboxRecord:
		letter, err := wire.LetterFormat.Decode(value)
		if err != nil {
			return false
		}
		c.Outbox = append(c.Outbox, *letter)
		_, err = agentrt.CheckName(letter.Agent)
		return err == nil && !letter.Briefcase && fits(letter.Key, letter.Body)
	}
	return true
}

func fits(key string, body []byte) bool {
	return len(key) <= limit.KeyBytes && len(body) <= limit.MessageBytes
}

func (c *checker) numbered(serial uint64) bool {
	c.serial = max(c.serial, serial)
	return serial < serialMax
}

func (c *checker) end(h head) error {
	if err := c.finish(h); err != nil {
		return err
	}
	if (c.Module != nil || wasm.IsKind(c.Kind)) && wasm.KindOf(c.Module) != c.Kind {
		return damaged("it does not have the module of its kind")
	}
	return nil
}

// Reserved reports whether a folder is the runtime's.
func Reserved(folder string) bool { return folder != "" && folder[0] == 0 }
