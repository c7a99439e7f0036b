package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"strings"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/scenario"
)

const defaultResults = "results.json"

type options struct {
	scale     scenario.Scale
	scenarios []scenario.Scenario

	smoke, json, list, report bool
	out, docs, profile        string
	// command repeats the measurement. It names no path, since it is published.
	command string
}

func parse(args []string) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	quick := flags.Bool("quick", false, "measure only what the targets need, in shorter runs")
	only := flags.String("only", "", "run these `names`, with commas: sections, scenarios or SCENARIO/CASE")
	duration := flags.Duration("duration", 0, "the length of a run (default 3s; 1.5s if quick)")
	repeat := flags.Int("repeat", 0, "runs of each case (default 3)")
	inFlight := flags.Int("in-flight", 0, "messages in flight, for every system: a power of two (default 4096)")
	flags.BoolVar(&o.smoke, "smoke", false, "run everything at a tiny size, for correctness alone")
	flags.BoolVar(&o.json, "json", false, "print the targets as JSON, in place of the tables")
	flags.BoolVar(&o.list, "list", false, "list the scenarios, with their sections and cases; a target needs those with a *")
	flags.BoolVar(&o.report, "report", false, "measure nothing, and write the results in --out (default "+defaultResults+") to the docs")
	flags.StringVar(&o.out, "out", "", "add the results to this JSON `file`")
	flags.StringVar(&o.docs, "docs", "../docs", "the `folder` that --report writes to")
	flags.StringVar(&o.profile, "profile", "", "write each party's CPU and allocation profiles to this `folder`")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is not a flag; name scenarios with --only", flags.Arg(0))
	case o.smoke && (*quick || o.json || o.out != ""):
		return o, errors.New("--smoke gives no figures worth keeping, so it does not go with --quick, --json or --out")
	case *duration < 0 || *repeat < 0:
		return o, errors.New("--duration and --repeat must be positive")
	case *inFlight < 0 || *inFlight > load.MostInFlight || *inFlight&(*inFlight-1) != 0:
		return o, fmt.Errorf("--in-flight is a power of two, up to %d", load.MostInFlight)
	case o.out != "" && (strings.Contains(*only, "/") || o.profile != ""):
		return o, errors.New("--out keeps whole scenarios at full speed, so it goes with neither single cases nor --profile")
	}

	switch {
	case *quick:
		o.scale = scenario.Quick()
	case o.smoke:
		o.scale = scenario.Smoke()
	default:
		o.scale = scenario.Full()
	}
	o.scale.Duration, o.scale.Repeat = cmp.Or(*duration, o.scale.Duration), cmp.Or(*repeat, o.scale.Repeat)
	o.scale.InFlight = cmp.Or(*inFlight, o.scale.InFlight)
	if o.report {
		o.out = cmp.Or(o.out, defaultResults)
	}
	o.command = command(flags)
	picked := strings.FieldsFunc(*only, func(r rune) bool { return r == ',' })
	o.scenarios, err = scenario.Select(scenario.Catalogue(o.scale), picked, *quick)
	return o, err
}

func command(flags *flag.FlagSet) string {
	words := []string{"go run ."}
	flags.Visit(func(f *flag.Flag) {
		switch f.Name {
		case "quick":
			words = append(words, "--"+f.Name)
		case "only", "duration", "repeat", "in-flight":
			words = append(words, "--"+f.Name, f.Value.String())
		}
	})
	return strings.Join(words, " ")
}
