// Package results holds what was measured, in a file that describes itself.
package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// File has the latest measurement of each scenario, by its name.
type File map[string]Scenario

// Scenario is cases that were measured side by side. Figures from different
// scenarios are never divided by one another.
type Scenario struct {
	Description
	Command string  `json:"command"`
	Date    string  `json:"date"`
	Machine Machine `json:"machine"`
	Cases   []Case  `json:"cases"`
}

// Description says what a scenario measures, and how to show it.
type Description struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	About string `json:"about"`
	// Columns begins with the metric that is plotted, and shown with its spread.
	Columns []Metric `json:"columns"`
	Plot    Plot     `json:"plot,omitzero"`
}

// Plot is nothing if zero, bars if Bars is set, and otherwise a line for each series.
type Plot struct {
	Bars bool `json:"bars,omitempty"`
	// X names the quantity in each case's X.
	X    string `json:"x,omitempty"`
	LogX bool   `json:"log_x,omitempty"`
	LogY bool   `json:"log_y,omitempty"`
}

// Case is one row of a table.
type Case struct {
	Label
	Runs []Sample `json:"runs"`
}

// Label describes a case.
type Label struct {
	Name      string `json:"name"`
	Guarantee string `json:"guarantee,omitempty"`
	// Includes says what the figures include, where cases differ in that.
	Includes string `json:"includes,omitempty"`
	// Series is the line that the case is on, at X, which Tick spells. Among bars,
	// it picks the colour.
	Series string  `json:"series,omitempty"`
	X      float64 `json:"x,omitempty"`
	Tick   string  `json:"tick,omitempty"`
}

// Sample is the figures of one run. It lacks those that could not be counted.
type Sample map[Metric]float64

// Spread sums up a metric over the runs of a case.
type Spread struct{ Low, Median, High float64 }

// Spread reports false if no run has the metric.
func (c Case) Spread(metric Metric) (Spread, bool) {
	var values []float64
	for _, run := range c.Runs {
		if value, ok := run[metric]; ok {
			values = append(values, value)
		}
	}
	n := len(values)
	if n == 0 {
		return Spread{}, false
	}
	slices.Sort(values)
	return Spread{values[0], (values[(n-1)/2] + values[n/2]) / 2, values[n-1]}, true
}

// Case returns the named case, or one without runs.
func (s Scenario) Case(name string) Case {
	if i := slices.IndexFunc(s.Cases, func(c Case) bool { return c.Name == name }); i >= 0 {
		return s.Cases[i]
	}
	return Case{}
}

// Read returns the results at path.
func Read(path string) (File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file := File{}
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, fmt.Errorf("%s does not hold results: %w", path, err)
	}
	return file, nil
}

// Add puts scenarios into the file at path, in place of any of the same names.
func Add(path string, scenarios ...Scenario) error {
	file, err := Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		file = File{}
	} else if err != nil {
		return err
	}
	for _, scenario := range scenarios {
		file[scenario.Name] = scenario
	}
	data, err := json.MarshalIndent(file, "", " ")
	if err != nil {
		return err
	}
	// An interrupt must not cost the earlier results.
	if err := os.WriteFile(path+".new", append(data, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
