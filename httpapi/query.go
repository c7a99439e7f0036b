package httpapi

import (
	"math"
	"net/url"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// query reads a request's parameters. One that is absent reads as zero, as does an
// empty one that is no flag. The first bad one is kept in err.
type query struct {
	values url.Values
	err    error
}

func parameter[T any](q *query, name, expected string, parse func(string) (T, bool)) T {
	var value T
	if text := q.values.Get(name); text != "" {
		var valid bool
		if value, valid = parse(text); !valid && q.err == nil {
			q.err = fault.New(fault.Invalid, "%s must be %s, not %.64q", name, expected, text)
		}
	}
	return value
}

func (q *query) flag(name string) bool {
	// Whoever writes ?async does not mean false.
	if q.values.Has(name) && q.values.Get(name) == "" && q.err == nil {
		q.err = fault.New(fault.Invalid, "%s needs a value: write %[1]s=true", name)
	}
	return parameter(q, name, "true or false", func(text string) (bool, bool) {
		set, err := strconv.ParseBool(text)
		return set, err == nil
	})
}

func (q *query) sequence(name string) uint64 {
	return parameter(q, name, "a sequence number", func(text string) (uint64, bool) {
		seq, err := strconv.ParseUint(text, 10, 64)
		return seq, err == nil
	})
}

func (q *query) duration(name string) time.Duration {
	return parameter(q, name, "a duration such as 1.5s", func(text string) (time.Duration, bool) {
		d, err := time.ParseDuration(text)
		return d, err == nil && d >= 0
	})
}

func (q *query) timeout() time.Duration {
	return parameter(q, "timeout", "a positive duration such as 1.5s", func(text string) (time.Duration, bool) {
		d, err := time.ParseDuration(text)
		return d, err == nil && d > 0
	})
}

func (q *query) count(name string) int {
	return parameter(q, name, "a positive number", func(text string) (int, bool) {
		n, err := strconv.ParseInt(text, 10, 64)
		return int(min(n, math.MaxInt32)), err == nil && n > 0
	})
}

func (q *query) page() node.Page {
	return node.Page{Limit: q.count("limit"), Cursor: q.values.Get("cursor")}
}
