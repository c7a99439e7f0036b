package transport

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// waitError says what a peer without a cluster waits for.
type waitError struct {
	// Reason is the same for as long as the situation is.
	Reason string
	// Err is ErrUnreachable, or ErrSecretDiffers if a seed has another secret.
	Err error
}

func (e *waitError) Error() string { return e.Reason }
func (e *waitError) Unwrap() error { return e.Err }

func waitf(format string, args ...any) *waitError {
	return &waitError{Reason: fmt.Sprintf(format, args...), Err: ErrUnreachable}
}

// enter repeats an attempt to join or found a cluster, for as long as it says to wait.
func (t *Transport) enter(ctx context.Context, report func(reason string), attempt func() (*admission, error)) (*admission, error) {
	var (
		waiting *waitError
		logged  string
		// A founding of peers that start together passes in silence.
		logAt    = time.Now().Add(t.timing.Heartbeat)
		logAgain time.Time
	)
	for pause := firstRedial; ; pause = min(2*pause, t.timing.Redial) {
		answer, err := attempt()
		again, ok := errors.AsType[*waitError](err)
		switch {
		case err == nil:
			return answer, nil
		case ctx.Err() != nil && waiting != nil:
			return nil, fmt.Errorf("%w (%w)", waiting, context.Cause(ctx))
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case !ok:
			return nil, err
		}
		if waiting == nil || waiting.Reason != again.Reason {
			report(again.Reason)
		}
		waiting = again
		if now := time.Now(); now.After(logAt) && (waiting.Reason != logged || now.After(logAgain)) {
			logged, logAt, logAgain = waiting.Reason, now.Add(t.timing.Redial), now.Add(waitReminder)
			if errors.Is(waiting, ErrSecretDiffers) {
				log.Error("waiting for a cluster", "reason", waiting.Reason)
			} else {
				log.Warn("waiting for a cluster", "reason", waiting.Reason)
			}
		}
		select {
		case <-time.After(pause):
		case <-t.stirred:
		case <-ctx.Done():
		}
	}
}
