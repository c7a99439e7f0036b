package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Failed is closed at the store's first failure, which may come from Pebble's
// background work rather than from a call.
func (s *Store) Failed() <-chan struct{} { return s.failing.Done() }

// Err is the store's first failure, or nil.
func (s *Store) Err() error { return context.Cause(s.failing) }

// fail records the store's first failure, and returns it.
func (s *Store) fail(cause error) error {
	state := "has failed"
	if _, damaged := errors.AsType[*damage](cause); damaged {
		state = "is damaged"
	} else if errors.Is(cause, errNewerFormat) {
		state = "is too new"
	}
	s.setFailure(fmt.Errorf("the store in %s %s: %w", s.dir, state, cause))
	return s.Err()
}

// guard makes an operation's error, or Pebble's panic, the store's failure.
func (s *Store) guard(operation func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			// Pebble may have been left holding its own locks.
			s.disk.halt()
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = s.fail(err)
		}
	}()
	return operation()
}

// await runs an operation that writes. On a broken disk it may never return, so it
// is left behind once the disk has halted, or soon after any other failure.
func (s *Store) await(operation func() error) error {
	done := make(chan error, 1)
	go func() { done <- operation() }()
	select {
	case err := <-done:
		return err
	case <-s.Failed():
	}
	if !s.disk.halted.Load() {
		select {
		case err := <-done:
			return err
		case <-time.After(failureGrace):
			s.disk.halt()
		}
	}
	return s.Err()
}

// failureGrace is how long a call may take to return once the store has failed.
const failureGrace = time.Second

func (s *Store) listener() *pebble.EventListener {
	return &pebble.EventListener{
		FlushBegin: func(pebble.FlushInfo) {
			s.congestion.beginFlush()
			s.churn.rotated.Store(true)
		},
		FlushEnd: func(pebble.FlushInfo) { s.congestion.flushing.Store(false) },
		// Pebble's own answer is to end the process.
		DataCorruption: func(info pebble.DataCorruptionInfo) {
			_ = s.fail(beyondRepair(fmt.Errorf("%s cannot be read: %w", s.disk.PathBase(info.Path), info.Details)))
		},
		// Pebble's own answer is to try again at once, for ever, while writes stall.
		BackgroundError: func(err error) {
			if errors.Is(err, pebble.ErrCancelledCompaction) {
				return
			}
			if _ = s.fail(err); s.disk.halted.Load() {
				select {}
			}
		},
	}
}

// pebbleLog joins Pebble's log to ours.
type pebbleLog struct{ store *Store }

func (pebbleLog) Infof(format string, args ...any)  { log.Debug(fmt.Sprintf(format, args...)) }
func (pebbleLog) Errorf(format string, args ...any) { log.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble would report a failed commit as a success. Nor
// may it panic, since this can be a goroutine of Pebble's own.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.store.disk.halt()
	_ = l.store.fail(fmt.Errorf(format, args...))
	select {}
}
