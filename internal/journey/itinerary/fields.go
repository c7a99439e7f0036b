package itinerary

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// field is a key of a mapping, with its value. Its line is that of the key, or of the
// mapping if the key is absent.
type field struct {
	key   string
	line  int
	value value
}

func (f field) given() bool { return f.value.shape != nothing }

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold makes backup_every, backupEvery and Backup-Every one key.
func fold(key string) string { return separators.Replace(strings.ToLower(strings.TrimSpace(key))) }

// readFields returns a field for each of the keys. What names the mapping.
func readFields(v value, what string, keys ...string) (map[string]field, error) {
	fields := map[string]field{}
	if err := gather(fields, v, what, keys); err != nil {
		return nil, err
	}
	for _, key := range keys {
		if _, found := fields[key]; !found {
			fields[key] = field{key, v.line, value{shape: nothing, line: v.line}}
		}
	}
	return fields, nil
}

// gather adds the keys that fields lacks: the mapping's own, then those that it
// merges in with YAML's <<.
func gather(fields map[string]field, v value, what string, keys []string) error {
	if v.shape != mapping {
		return invalid(v.line, "%s must be a mapping with keys such as %q, and this is %s", what, keys[0]+": …", v.shape)
	}
	var merged []value
	seen := map[string]int{}
	for pair := range slices.Chunk(v.items, 2) {
		written := pair[0]
		if written.text == "<<" {
			merged = append(merged, pair[1].each()...)
			continue
		}
		i := slices.IndexFunc(keys, func(key string) bool { return fold(key) == fold(written.text) })
		if i < 0 {
			return invalid(written.line, "%s has no key %.64q; %s", what, written.text,
				suggest(written.text, keys, "its keys are "+strings.Join(keys, ", ")))
		}
		if first, found := seen[keys[i]]; found {
			return invalid(written.line, "the key %q is already on line %d", keys[i], first)
		}
		seen[keys[i]] = written.line
		if _, found := fields[keys[i]]; !found {
			fields[keys[i]] = field{keys[i], written.line, pair[1]}
		}
	}
	for _, other := range merged {
		if err := gather(fields, other, what, keys); err != nil {
			return err
		}
	}
	return nil
}

// each lets one item be written without a list.
func (v value) each() []value {
	switch v.shape {
	case nothing:
		return nil
	case list:
		return v.items
	default:
		return []value{v}
	}
}

func (f field) text() (string, error) {
	if f.value.shape == list || f.value.shape == mapping {
		return "", invalid(f.line, "%s must be text, and this is %s; put it in quotes if it is meant as text", f.key, f.value.shape)
	}
	return f.value.text, nil
}

// word is text in which space at either end means nothing.
func (f field) word() (string, error) {
	text, err := f.text()
	return strings.TrimSpace(text), err
}

func (f field) words() ([]value, error) {
	words := slices.Clone(f.value.each())
	for i, v := range words {
		if v.shape != scalar {
			return nil, invalid(v.line, "each entry of %s must be text, and this one is %s", f.key, v.shape)
		}
		words[i].text = strings.TrimSpace(v.text)
	}
	return words, nil
}

func (f field) flag() (bool, error) {
	word, err := f.word()
	switch strings.ToLower(word) {
	case "true", "yes", "y", "on", "1":
		return true, nil
	case "false", "no", "n", "off", "0", "":
		return false, err
	}
	return false, invalid(f.line, "%s must be true or false, not %.64q", f.key, word)
}

func (f field) count(most int) (int, error) {
	word, err := f.word()
	if err != nil {
		return 0, err
	}
	n, err := strconv.Atoi(strings.TrimSuffix(word, ".0"))
	if err != nil || n < 1 || n > most {
		return 0, invalid(f.line, "%s must be a whole number from 1 to %d, not %.64q", f.key, most, word)
	}
	return n, nil
}

func (f field) timeout() (time.Duration, error) {
	word, err := f.word()
	if err != nil || word == "" {
		return 0, err
	}
	if _, err := strconv.ParseFloat(word, 64); err == nil {
		return 0, invalid(f.line, "the %s %.64s has no unit; write it as in 500ms, 10s, 5m or 2h", f.key, word)
	}
	d, err := time.ParseDuration(joinUnits(word))
	switch {
	case err != nil:
		return 0, invalid(f.line, "the %s %.64q is not a duration; write it as in 500ms, 10s, 5m or 1h30m", f.key, word)
	case d < limit.MinStepTimeout:
		return 0, invalid(f.line, "a %s is at least %v, not %.64s", f.key, limit.MinStepTimeout, word)
	case d > limit.MaxStepTimeout:
		return 0, refuse(fault.TooLarge, f.line, "a %s is at most %.0fh, not %.64s", f.key, limit.MaxStepTimeout.Hours(), word)
	}
	return d, nil
}

// joinUnits reads "1h 30 m" as 1h30m, and leaves "1 0s" to be refused.
func joinUnits(duration string) string {
	var joined strings.Builder
	numeric := func(c byte) bool { return c == '.' || '0' <= c && c <= '9' }
	last := byte('s')
	for word := range strings.FieldsSeq(duration) {
		if numeric(last) && numeric(word[0]) {
			return duration
		}
		joined.WriteString(word)
		last = word[len(word)-1]
	}
	return joined.String()
}

// suggest offers the known word that is nearest to a wrong one, if any is near.
func suggest(wrong string, known []string, otherwise string) string {
	wrong = fold(wrong)
	best, within := "", max(1, min(len(wrong)/3, 3))
	for _, word := range known {
		if folded := fold(word); max(len(folded)-len(wrong), len(wrong)-len(folded)) <= within {
			if d := distance(wrong, folded); d <= within {
				best, within = word, d-1
			}
		}
	}
	if best != "" {
		best = fmt.Sprintf("did you mean %q?", best)
	}
	return cmp.Or(best, otherwise)
}

// distance counts the bytes to insert, delete, replace or swap to turn a into b.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = 1 + min(row[j], old[j], old[j+1])
			if a[i] == b[j] {
				row[j+1] = old[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
