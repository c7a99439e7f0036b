package store

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
)

// chain follows the numbers of the commits from the tables through the logs.
//
// Pebble stops without a word at the first bad record of its manifest, and replays
// whichever logs it finds. It can thus open with commits missing from the middle,
// and then deletes the tables that hold them.
type chain struct {
	// end is the last commit before any gap.
	end uint64
	// newest is the last commit that was seen, even beyond a gap.
	newest uint64
	// logBytes has, for each log to replay, how much of it leads up to end.
	logBytes map[string]int64
	// flaw is the first gap or bad record, or nil.
	flaw error
}

// followChain starts from the last commit in the tables, and reads the logs in live.
func followChain(disk vfs.FS, path string, flushed uint64, live []string) (chain, error) {
	logs, err := wal.Scan(wal.Dir{FS: disk, Dirname: path})
	if err != nil {
		return chain{}, err
	}
	c := chain{end: flushed, newest: flushed, logBytes: map[string]int64{}}
	for i, file := range logs {
		_, name := file.SegmentLocation(0)
		if !slices.Contains(live, name) {
			continue
		}
		reader := file.OpenForRead()
		ending := c.follow(reader, name, disk.PathBase(name))
		if err := reader.Close(); err != nil {
			return chain{}, err
		}
		switch {
		case errors.Is(ending, io.EOF):
		case errors.Is(ending, record.ErrUnexpectedEOF) && i == len(logs)-1:
			// A crash tears only the newest log. The tally tells that from damage.
		case isBadRecord(ending):
			c.note(fmt.Errorf("%s has a bad record", disk.PathBase(name)))
		default:
			return chain{}, ending
		}
	}
	return c, nil
}

// follow reads one log, and returns the error that ended it.
func (c *chain) follow(reader wal.Reader, name, shortName string) error {
	c.logBytes[name] = 0
	for linked := false; ; {
		batch, offset, err := reader.NextRecord()
		if linked {
			// A record ends where the next begins.
			c.logBytes[name] = offset.Physical
		}
		if err != nil {
			return err
		}
		number, err := numberOf(batch)
		if err != nil {
			return err
		}
		c.newest = max(c.newest, number)
		if linked = number == c.end+1; linked {
			c.end = number
		} else if number > c.end {
			c.note(fmt.Errorf("commits %d to %d are missing, so the manifest or a log before %s has lost records", c.end+1, number-1, shortName))
		}
	}
}

func (c *chain) note(flaw error) {
	if c.flaw == nil {
		c.flaw = flaw
	}
}

func isBadRecord(err error) bool {
	return errors.Is(err, record.ErrUnexpectedEOF) || errors.Is(err, record.ErrInvalidChunk) ||
		errors.Is(err, record.ErrZeroedChunk) || pebble.IsCorruptionError(err)
}

func numberOf(batch io.Reader) (uint64, error) {
	data, err := io.ReadAll(batch)
	if err != nil {
		return 0, err
	}
	for entries := batchrepr.Read(data); ; {
		_, key, value, found, err := entries.Next()
		if !found {
			return 0, err
		}
		if string(key) == tallyKey {
			return commitNumber(value), nil
		}
	}
}
