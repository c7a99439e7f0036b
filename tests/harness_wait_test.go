package tests

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// patience bounds every wait. It only turns a hang into a failure, so it is far
// above what anything should take on a slow machine.
const patience = 90 * time.Second

// await polls until check returns nil, and otherwise gives its last error.
func await(check func() error) error { return awaitWithin(patience, 50*time.Millisecond, check) }

func awaitWithin(limit, longestPause time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

// awaitAbove waits for a count that another goroutine raises to pass a value.
func awaitAbove(count *atomic.Int64, value int64, what string) error {
	return await(func() error {
		if now := count.Load(); now <= value {
			return fmt.Errorf("the %s stopped at %d", what, now)
		}
		return nil
	})
}

// eventually fails the test unless check comes to return nil.
func eventually(t testing.TB, check func() error) {
	t.Helper()
	if err := await(check); err != nil {
		t.Fatalf("still, after %v: %v", patience, err)
	}
}

// concurrently runs do(0) to do(count-1) at once, and fails the test on errors.
func concurrently(t testing.TB, count int, do func(i int) error) {
	t.Helper()
	errs := make([]error, count)
	var all sync.WaitGroup
	for i := range count {
		all.Go(func() { errs[i] = do(i) })
	}
	all.Wait()
	must(t, errors.Join(errs...))
}

// poolSize is enough requests at once for a peer to share its syncs among them.
const poolSize = 64

// inPool runs do(0) to do(count-1), poolSize at a time, until one fails.
func inPool(t testing.TB, count int, do func(i int) error) {
	t.Helper()
	var taken atomic.Int64
	concurrently(t, min(count, poolSize), func(int) error {
		for i := int(taken.Add(1)) - 1; i < count; i = int(taken.Add(1)) - 1 {
			if err := do(i); err != nil {
				taken.Store(int64(count))
				return err
			}
		}
		return nil
	})
}

// inBackground repeats do until it fails or stop is called. Stopping waits for
// the call under way, and fails the test if any call did.
func inBackground(t testing.TB, do func() error) (stop func()) {
	quit := make(chan struct{})
	var loop sync.WaitGroup
	loop.Go(func() {
		for t.Context().Err() == nil {
			select {
			case <-quit:
				return
			default:
			}
			if err := do(); err != nil && t.Context().Err() == nil {
				t.Errorf("in the background: %v", err)
				return
			}
		}
	})
	t.Cleanup(loop.Wait)
	return func() {
		close(quit)
		loop.Wait()
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
