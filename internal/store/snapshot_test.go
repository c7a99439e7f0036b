package store

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/fpnode/fpnode/internal/engine"
)

func TestAHoldKeepsCommitsOutUntilItsRelease(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	check(t, s.Commit([]engine.Write{set("k", "before")}))
	snapshot, err := s.Hold(t.Context(), time.Hour)
	check(t, err)
	defer snapshot.Close()
	if s.committing.TryLock() {
		t.Fatal("a commit could begin during the hold")
	}
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.Hold(gone, time.Hour); !errors.Is(err, context.Canceled) {
		t.Fatalf("a second hold gave %v", err)
	}
	if !snapshot.Release() || snapshot.Release() {
		t.Error("the hold was not in place until its first release, or was after it")
	}
	check(t, s.Commit([]engine.Write{{Key: []byte("k"), Prefix: true}, set("l", "after")}))
	var seen string
	check(t, snapshot.Scan(nil, func(key, value []byte) bool {
		seen += string(key) + "=" + string(value)
		return true
	}))
	if seen != "k=before" {
		t.Errorf("the snapshot has %q", seen)
	}
}

func TestAHoldThatHasRunOutSaysSo(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	snapshot, err := s.Hold(t.Context(), time.Millisecond)
	check(t, err)
	defer snapshot.Close()
	check(t, s.Commit([]engine.Write{set("k", "v")}))
	if snapshot.Release() {
		t.Error("a commit has passed a hold that counts as kept")
	}
}
