// Command bench measures fpnode beside the systems that it competes with.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/report"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/scenario"
	"github.com/fpnode/fpnode/bench/internal/target"
)

func main() {
	party.ServeIfChild()
	o, err := parse(os.Args[1:])
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err = run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	switch {
	case o.list:
		list(o.scenarios)
		return nil
	case o.report:
		file, err := results.Read(o.out)
		if err != nil {
			return err
		}
		return report.Write(o.docs, file, names(o.scenarios))
	}

	file, failure := measure(ctx, o)
	if o.json {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return errors.Join(failure, encoder.Encode(map[string][]target.Verdict{"targets": target.Judge(file)}))
	}
	if o.smoke {
		return errors.Join(failure, rehearseReport(file, names(o.scenarios)))
	}
	for _, text := range []string{report.Papers(file), report.Targets(file)} {
		if text != "" {
			fmt.Printf("\n%s", text)
		}
	}
	return failure
}

// measure goes on after a scenario has failed, and returns those that did not.
func measure(ctx context.Context, o options) (file results.File, failures error) {
	if err := prepare(o); err != nil {
		return nil, err
	}
	file = results.File{}
	runner := scenario.Runner{Scale: o.scale, Profiles: o.profile, Progress: os.Stderr}
	for _, s := range o.scenarios {
		cases, err := runner.Run(ctx, s)
		if err != nil {
			if failures = errors.Join(failures, err); ctx.Err() != nil {
				break
			}
			fmt.Fprintln(os.Stderr, "failed:", err)
			continue
		}
		file[s.Name] = results.Scenario{
			Description: s.Description, Cases: cases,
			Command: o.command, Date: time.Now().Format(time.DateOnly), Machine: results.ThisMachine(),
		}
		if !o.json && !o.smoke {
			fmt.Printf("\n## %s\n\n%s\n", s.Title, report.Scenario(file[s.Name]))
		}
		if o.out != "" {
			failures = errors.Join(failures, results.Add(o.out, file[s.Name]))
		}
	}
	return file, failures
}

// prepare finds what would spoil a run before its minutes are spent.
func prepare(o options) error {
	if !o.smoke && results.TempFileSystem() == "tmpfs" {
		fmt.Fprintln(os.Stderr, "warning: the temporary folder is in memory, where a sync costs nothing; set TMPDIR to a folder on a disk")
	}
	if o.profile != "" {
		if err := os.MkdirAll(o.profile, 0o755); err != nil {
			return err
		}
	}
	if o.out == "" {
		return nil
	}
	return results.Add(o.out)
}

// rehearseReport draws every table and plot, and keeps none.
func rehearseReport(file results.File, order []string) error {
	docs, err := os.MkdirTemp("", "fpnode-bench-")
	if err != nil {
		return err
	}
	return errors.Join(report.Write(docs, file, order), os.RemoveAll(docs))
}

func list(scenarios []scenario.Scenario) {
	for _, s := range scenarios {
		var cases []string
		for _, c := range s.Cases {
			if c.Target {
				c.Name += "*"
			}
			cases = append(cases, c.Name)
		}
		fmt.Printf("%s %v: %s\n    %s\n", s.Name, s.Sections, s.Title, strings.Join(cases, " "))
	}
}

func names(scenarios []scenario.Scenario) (all []string) {
	for _, s := range scenarios {
		all = append(all, s.Name)
	}
	return all
}
