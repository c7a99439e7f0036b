// Package wait has the ways in which a peer's calls wait, and say that they gave up.
package wait

import (
	"context"
	"errors"
	"time"

	"github.com/fpnode/fpnode/fault"
)

// Sleep reports whether the pause ended before the context.
func Sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// Poll reports whether something came to hold before the context ended.
func Poll(ctx context.Context, every time.Duration, holds func() bool) bool {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for !holds() {
		select {
		case <-ctx.Done():
			return false
		case <-ticker.C:
		}
	}
	return true
}

// Until reports whether a function returned by the deadline. If not, it runs on.
func Until(deadline time.Time, f func()) bool {
	done := make(chan struct{})
	go func() {
		f()
		close(done)
	}()
	select {
	case <-done:
		return true
	case <-time.After(time.Until(deadline)):
		return false
	}
}

// Ended is ctx.Err, without the lag of the context's timer behind the site's.
func Ended(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if end, set := ctx.Deadline(); set && !time.Now().Before(end) {
		return context.DeadlineExceeded
	}
	return nil
}

// Explain adds the context's error to a failure that it brought about.
func Explain(ctx context.Context, failure error) error {
	gaveUp := errors.Is(failure, fault.Unavailable) || errors.Is(failure, fault.OutcomeUnknown) || errors.Is(failure, fault.Overloaded)
	if cause := Ended(ctx); gaveUp && cause != nil {
		return WithCause(failure, cause)
	}
	return failure
}

// WithCause has the text of the failure, and also matches the error behind it.
func WithCause(failure, cause error) error { return &caused{failure, cause} }

type caused struct{ failure, cause error }

func (e *caused) Error() string   { return e.failure.Error() }
func (e *caused) Unwrap() []error { return []error{e.failure, e.cause} }
