// Package report turns results into Markdown tables and SVG plots.
package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/target"
)

// Scenario is a scenario's table, with what its figures mean.
func Scenario(s results.Scenario) string {
	guaranteed := slices.ContainsFunc(s.Cases, func(c results.Case) bool { return c.Guarantee != "" })
	head := []string{"case"}
	if guaranteed {
		head = append(head, "guarantee")
	}
	words := len(head)
	for _, metric := range s.Columns {
		head = append(head, string(metric))
	}
	rows := [][]string{head}
	for _, c := range s.Cases {
		row := []string{c.Name, c.Guarantee}[:words]
		for i, metric := range s.Columns {
			row = append(row, cell(c, metric, i == 0))
		}
		rows = append(rows, row)
	}
	runs := "One run"
	if count := len(s.Cases[0].Runs); count > 1 {
		runs = fmt.Sprintf("Medians of %d runs, with the lowest and the highest in brackets", count)
	}
	return fmt.Sprintf("%s\n\n%s\n%s%s: `%s`, on %s.\n", s.About, table(rows, words), inclusions(s.Cases), runs, s.Command, s.Date)
}

func cell(c results.Case, metric results.Metric, withSpread bool) string {
	spread, counted := c.Spread(metric)
	switch {
	case !counted:
		return "not counted"
	case withSpread && len(c.Runs) > 1:
		return fmt.Sprintf("%s (%s to %s)", results.Figure(spread.Median), results.Figure(spread.Low), results.Figure(spread.High))
	default:
		return results.Figure(spread.Median)
	}
}

// inclusions lists each note once, with the cases that it is about.
func inclusions(cases []results.Case) string {
	var notes []string
	names := map[string][]string{}
	for _, c := range cases {
		if c.Includes != "" && names[c.Includes] == nil {
			notes = append(notes, c.Includes)
		}
		names[c.Includes] = append(names[c.Includes], c.Name)
	}
	if len(notes) == 0 {
		return ""
	}
	var list strings.Builder
	for _, note := range notes {
		fmt.Fprintf(&list, "- **%s.** %s\n", strings.Join(names[note], ", "), note)
	}
	return list.String() + "\n"
}

// Targets is the table of verdicts, or empty if the results allow none.
func Targets(file results.File) string {
	verdicts := target.Judge(file)
	if len(verdicts) == 0 {
		return ""
	}
	rows := [][]string{{"", "target", "verdict", "goal", "measured"}}
	for _, v := range verdicts {
		verdict := "**missed**"
		if v.Met {
			verdict = "met"
		} else if v.Caveat != "" {
			verdict = "**not shown**: " + v.Caveat
		}
		rows = append(rows, []string{strconv.Itoa(v.Target), v.Name, verdict, fmt.Sprint(v.Bound, " ", v.Goal), results.Figure(v.Value)})
	}
	text := table(rows, 3)
	if missing := target.Missing(verdicts); len(missing) > 0 {
		text += fmt.Sprintf("\nTargets not measured: %s.\n", strings.ReplaceAll(strings.Trim(fmt.Sprint(missing), "[]"), " ", ", "))
	}
	return text
}

// Papers is the table of our ratios and the papers', or empty if there are none.
func Papers(file results.File) string {
	rows := [][]string{{"ratio", "paper", "fpnode"}}
	for _, c := range target.Compare(file) {
		rows = append(rows, []string{c.Name, c.Paper, c.Ours})
	}
	if len(rows) == 1 {
		return ""
	}
	return table(rows, 2)
}

// Hardware names the machine, or each with its scenarios if there were several.
func Hardware(file results.File) string {
	scenarios := map[results.Machine][]string{}
	for _, name := range slices.Sorted(maps.Keys(file)) {
		scenarios[file[name].Machine] = append(scenarios[file[name].Machine], name)
	}
	var text strings.Builder
	text.WriteString("Every party has its own process, and all share one machine and its loopback:\n\n")
	for _, machine := range slices.Sorted(maps.Keys(scenarios)) {
		text.WriteString("- " + string(machine))
		if len(scenarios) > 1 {
			text.WriteString(", for " + strings.Join(scenarios[machine], ", "))
		}
		text.WriteString("\n")
	}
	return text.String()
}

// table pads its cells, so that it reads in a terminal too. The columns after the
// first few, which hold words, are set to the right.
func table(rows [][]string, words int) string {
	widths, rule := make([]int, len(rows[0])), make([]string, len(rows[0]))
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], 3, utf8.RuneCountInString(row[i]))
		}
		if rule[i] = strings.Repeat("-", widths[i]); i >= words {
			rule[i] = rule[i][1:] + ":"
		}
	}
	var text strings.Builder
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, cell := range row {
			width := widths[i]
			if i < words {
				width = -width
			}
			fmt.Fprintf(&text, "| %*s ", width, cell)
		}
		text.WriteString("|\n")
	}
	return text.String()
}
