package main

import (
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
)

// progress is a bar on standard error. It shows only on a terminal.
type progress struct{ bar *progressbar.ProgressBar }

func newProgress(what string, total int) progress {
	return progress{progressbar.NewOptions(max(total, 1),
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetVisibility(isTerminal(os.Stderr)),
		progressbar.OptionSetDescription(what),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
	)}
}

// A bar that cannot be drawn is no reason to stop the work.

func (p progress) set(done int) { _ = p.bar.Set(min(done, p.bar.GetMax())) }
func (p progress) close()       { _ = p.bar.Finish() }

// follow is set for work whose total may change. The bar stops short of its end,
// at which it would vanish.
func (p progress) follow(what string, done, total int) {
	p.bar.Describe(what)
	p.bar.ChangeMax(max(total, 1))
	p.set(min(done, max(total, 1)-1))
}
