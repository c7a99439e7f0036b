package main

import (
	"context"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/fpnode/fpnode/internal/wait"
)

const (
	redrawEvery = 100 * time.Millisecond
	// spinAfter keeps quick work from flickering.
	spinAfter = 500 * time.Millisecond
)

// progress is a bar on standard error. It shows only on a terminal.
type progress struct{ bar *progressbar.ProgressBar }

func newProgress(what string, total int) progress {
	return newBar(what, max(total, 1), progressbar.OptionShowCount())
}

// newByteProgress counts what is written to it. The total is -1 if it is not known.
func newByteProgress(what string, total int) progress {
	return newBar(what, total, func(bar *progressbar.ProgressBar) {
		progressbar.OptionShowBytes(total < 0)(bar)
		progressbar.OptionSetSpinnerChangeInterval(0)(bar)
		if total < 0 {
			progressbar.OptionShowCount()(bar)
		}
	})
}

func newBar(what string, total int, option progressbar.Option) progress {
	return progress{progressbar.NewOptions(total, option,
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetVisibility(isTerminal(os.Stderr)),
		progressbar.OptionSetDescription(what),
		progressbar.OptionThrottle(redrawEvery),
		progressbar.OptionClearOnFinish(),
	)}
}

// A bar that cannot be drawn is no reason to stop the work.

func (p progress) set(done int) { _ = p.bar.Set(min(done, p.bar.GetMax())) }
func (p progress) close()       { _ = p.bar.Finish() }

func (p progress) Write(data []byte) (int, error) {
	_ = p.bar.Add(len(data))
	return len(data), nil
}

// follow is set for work whose total may change. The bar stops short of its end,
// at which it would vanish.
func (p progress) follow(what string, done, total int) {
	p.bar.Describe(what)
	p.bar.ChangeMax(max(total, 1))
	p.set(min(done, max(total, 1)-1))
}

// spinning shows a spinner during work of which no share is known.
func spinning[T any](what string, work func() (T, error)) (T, error) {
	var spinner sync.WaitGroup
	working, done := context.WithCancel(context.Background())
	spinner.Go(func() { spin(working, what) })
	defer spinner.Wait()
	defer done()
	return work()
}

func spin(ctx context.Context, what string) {
	if !wait.Sleep(ctx, spinAfter) {
		return
	}
	// Without an interval the spinner turns only when told, and never after its end.
	p := newBar(what, -1, progressbar.OptionSetSpinnerChangeInterval(0))
	defer p.close()
	for ctx.Err() == nil {
		_ = p.bar.Add(1)
		wait.Sleep(ctx, redrawEvery)
	}
}
