package itinerary

import (
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

var depot = map[string]string{"role": "depot"}

var peers = []Peer{
	{Name: "depot-3", ID: "12D3KooWThree", Labels: depot},
	{Name: "depot-1", ID: "12D3KooWOne", Labels: depot},
	{Name: "depot-2", ID: "12D3KooWTwo", Labels: depot},
	{Name: "007", ID: "12D3KooWSeven"},
	{Name: "no", ID: "12D3KooWNo"},
}

const inYAML = `name: stock/é😀
protect: quorum
home: office   # a comment
backup_every: 2
steps:
  - id: north
    at: [depot-1, role=depot]
    timeout: 90s
    message: |
      add visits 1
  - id: 1.10
    at: [007]
    after: [north]
    optional: true
    message: 0x10
`

const inJSON = "\t{\n\t\"name\":\t\"stock\\/\\u00e9\\ud83d\\ude00\", \"protect\": \"quorum\", \"home\": \"office\", \"backup_every\": 2,\n" + `
	"kind": null,
	"steps": [
		{"id": "north", "at": ["12D3KooWOne", "role=depot"], "timeout": "1m30s", "message": "add visits 1\n"},
		{"id": 1.10, "at": "007", "after": "north", "optional": true, "message": "0x10"}
	]
}`

var stockTake = Plan{Name: "stock/é😀", Kind: "courier", Protect: agentrt.Quorum, Home: "office", BackupEvery: 2, Steps: []Step{
	{ID: "north", At: []string{"depot-1", "role=depot"}, Timeout: 90 * time.Second, Message: "add visits 1\n"},
	{ID: "1.10", At: []string{"007"}, After: []string{"north"}, Optional: true, Message: "0x10"},
}}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var file []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		file = order.AppendUint16(file, unit)
	}
	return string(file)
}

var savings = map[string]func(string) string{
	"as it is":    func(s string) string { return s },
	"with a mark": func(s string) string { return "\uFEFF" + s },
	"CRLF":        func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
	"CR":          func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
	"UTF-16LE and CRLF": func(s string) string {
		return inUTF16(binary.LittleEndian, "\uFEFF"+strings.ReplaceAll(s, "\n", "\r\n"))
	},
	"UTF-16BE": func(s string) string { return inUTF16(binary.BigEndian, "\uFEFF"+s) },
}

func TestEverySpellingGivesTheSamePlan(t *testing.T) {
	respell := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(inYAML) }
	for spelling, text := range map[string]string{
		"YAML":             inYAML,
		"JSON":             inJSON,
		"camel case":       respell("backup_every", "backupEvery", "id:", "ID:"),
		"title case":       respell("backup_every", "Backup-Every", "steps", "Steps", "quorum", "Quorum"),
		"no lists":         respell("[007]", "007", "[north]", "north"),
		"repeats":          respell("[007]", "[007, 12D3KooWSeven]", "[north]", "[north, north]"),
		"by hand":          respell("true", "Yes", "90s", "1m 30 s", "é", "e\u0301"),
		"document markers": "---\n" + inYAML + "---\n",
		"alias and merge":  respell("id: north", "id: &n north", "[north]", "*n", "optional: true", "<<: {optional: true, id: other}"),
	} {
		for saving, save := range savings {
			if plan, err := Parse([]byte(save(text)), peers); err != nil || !reflect.DeepEqual(plan, stockTake) {
				t.Errorf("%s, %s: got %+v, %v", spelling, saving, plan, err)
			}
		}
	}
}

func TestDefaults(t *testing.T) {
	plan, err := Parse([]byte("name: x\nhome: h\nsteps: {id: true, at: no}"), peers)
	want := Plan{Name: "x", Kind: "courier", Protect: agentrt.Disk, Home: "h", BackupEvery: 1, Steps: []Step{{ID: "true", At: []string{"no"}}}}
	if err != nil || !reflect.DeepEqual(plan, want) {
		t.Errorf("got %+v, %v", plan, err)
	}
}

func TestAVotedStepHasItsLabelsExpanded(t *testing.T) {
	plan, err := Parse([]byte("name: x\nprotect: voted\nsteps: [{id: a, at: [depot-2, role=depot]}]"), peers)
	if err != nil || !slices.Equal(plan.Steps[0].At, []string{"depot-2", "depot-1", "depot-3"}) {
		t.Errorf("got %+v, %v", plan, err)
	}
}

// step is a file whose one step goes on from line 5.
func step(rest string) string { return "name: x\nsteps:\n  - id: a\n    at: depot-1\n" + rest }

func manySteps(n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "  - {id: s%d, at: role=depot}\n", i)
	}
	return text.String()
}

func aliasBomb() string {
	text := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := range 9 {
		text += fmt.Sprintf("a%d: &a%d [%s]\n", i+1, i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	return text
}

var refusals = []struct{ file, want string }{
	{"# nothing\n", "invalid: line 1: the file is empty"},
	{"[1]", "invalid: line 1: an itinerary must be a mapping"},
	{"steps: []", "invalid: line 1: the itinerary needs a name"},
	{"\nname: ..", `invalid: line 2: ".." cannot be an agent's name`},
	{"name: x\nsteps:", "invalid: line 2: the itinerary needs steps"},
	{"name: x\nhome: x", "invalid: line 2: the home is another agent"},
	{"name: x\nbackup_every: 2", "invalid: line 2: backup_every needs a home"},
	{"name: x\nhome: h\nbackup_every: 0", "invalid: line 3: backup_every must be a whole number"},
	{"name: x\nprotect: qourum", `invalid: line 2: there is no protection level "qourum"; did you mean "quorum"?`},
	{"name: x\nNAME: y", `invalid: line 2: the key "name" is already on line 1`},
	{"{\"name\": \"x\",\n\"name\": \"y\"}", `invalid: line 2: the key "name" is already on line 1`},
	{"{\"name\": \"x\",\n\n\"stpes\": []}", `invalid: line 3: an itinerary has no key "stpes"; did you mean "steps"?`},
	{"{\"name\": \"x\",\n\"kind\": \"k\"\n\"steps\": []}", "invalid: line 3: this is not JSON"},
	{"{\n// why\n\"name\": \"x\"}", "invalid: line 2: JSON has no comments"},
	{"```yaml\nname: x\n```", "invalid: line 1: this is a Markdown fence"},
	{"name:\u00A0x\nkind: k", "invalid: line 2: there is a no-break space"},
	{step("    host: b"), `invalid: line 5: a step has no key "host"; its keys are id, at,`},
	{step("    timeout: 10"), "invalid: line 5: the timeout 10 has no unit"},
	{step("    timeout: 0"), "invalid: line 5: the timeout 0 has no unit"},
	{step("    timeout: 1 0s"), `invalid: line 5: the timeout "1 0s" is not a duration`},
	{step("    timeout: -1s"), "invalid: line 5: a timeout is at least 1ms"},
	{step("    timeout: 721h"), "too_large: line 5: a timeout is at most 720h"},
	{step("    optional: maybe"), "invalid: line 5: optional must be true or false"},
	{step("    message: {a: 1}"), "invalid: line 5: message must be text"},
	{step("    message: !urgent go"), "invalid: line 5: !urgent is a YAML tag"},
	{step("    message: put a: b"), "invalid: line 5: this is not YAML: check the indentation"},
	{step("    message: *missing\n    timeout: 1s"), "invalid: line 5: this is not YAML: unknown anchor"},
	{step("    timeout: 1s\n   message: m\n\n"), "invalid: line 6: this is not YAML"},
	{step("\tmessage: m"), "invalid: line 5: YAML is indented with spaces"},
	{step("    message: \x07"), "invalid: line 5: there is a control character"},
	{step("---\nname: y"), "invalid: line 5: a second document"},
	{step("  - at: depot-1"), "invalid: line 5: a step needs an id"},
	{step("  - id: b"), `invalid: line 5: step "b" needs at`},
	{step("  - {id: a, at: depot-2}"), `invalid: line 5: the step on line 3 already has the ID "a"`},
	{step("  - id: b\n    at:\n      - depot-1\n      - depot1"), `unknown_peer: line 8: the cluster has no peer "depot1"; did you mean "depot-1"?`},
	{step("  - id: b\n    at: depot-1, depot-2"), `unknown_peer: line 6: the cluster has no peer "depot-1, depot-2"; write several as a list`},
	{step("  - {id: b, at: role=shop}"), `unknown_peer: line 5: no peer has the label "role=shop"`},
	{step("  - {id: b, at: role=depto}"), `unknown_peer: line 5: no peer has the label "role=depto"; did you mean "role=depot"?`},
	{step("  - {id: b, at: '*'}"), `unknown_peer: line 5: the cluster has no peer "*"`},
	{step("  - {id: b, at: [[depot-1]]}"), "invalid: line 5: each entry of at must be text"},
	{step("  - {id: b, at: no, after: A}"), `invalid: line 5: step "b" comes after "A", and there is no such step; did you mean "a"?`},
	{step("    after: a"), `invalid: line 5: the steps form a cycle, so none can start: "a" after "a"`},
	{step("    after: b\n  - {id: b, at: no, after: c}\n  - {id: c, at: no, after: b}"), `invalid: line 6: the steps form a cycle, so none can start: "b" after "c" after "b"`},
	{step("protect: voted"), "invalid: line 4: a voted step runs on an odd number of different peers, at least 3"},
	{"name: x\nprotect: voted\nsteps: {id: a, at: [role=depot, no]}", "invalid: line 3: a voted step runs on an odd number"},
	{"name: x\nprotect: voted\nsteps: {id: a, at: [no, 007, 12D3KooWNo]}", "invalid: line 3: a voted step runs on an odd number"},
	{"name: x\nprotect: voted\nsteps:\n" + manySteps(limit.VotedSteps+1), "too_large: line 132: a voted itinerary has at most 128 steps"},
	{step(manySteps(limit.ItinerarySteps)), "too_large: line 1004: a disk itinerary has at most 1000 steps"},
	{step("  - {id: b, at: [" + strings.Repeat("no, ", limit.Alternatives+1) + "]}"), `too_large: line 5: step "b" names 65 places`},
	{"\n" + strings.Repeat("[", 20) + strings.Repeat("]", 20), "too_large: line 2: this is nested"},
	{"\na: " + strings.Repeat("[", 20000), "too_large: line 2: this is nested"},
	{"\na: &a [*a]", "too_large: line 2: this is nested"},
}

func TestRefusalsNameTheirLine(t *testing.T) {
	for _, c := range refusals {
		for saving, save := range savings {
			if _, err := Parse([]byte(save(c.file)), peers); err == nil || !strings.HasPrefix(err.Error(), c.want) {
				t.Errorf("%.100q, %s:\n got %v\nwant %s", c.file, saving, err, c.want)
				break
			}
		}
	}
}

func TestDamagedAndOversizedFiles(t *testing.T) {
	crowd := make([]Peer, limit.Electors+2)
	for i := range crowd {
		crowd[i] = Peer{Name: fmt.Sprint(i), Labels: depot}
	}
	for _, c := range []struct{ file, want string }{
		{"\nname: caf\xe9", "invalid: line 2: the byte 0xe9 is not UTF-8"},
		{"\uFEFF\nname: caf\xe9", "invalid: line 2: the byte 0xe9 is not UTF-8"},
		{inUTF16(binary.LittleEndian, "\uFEFFa\nb") + "\x00\xd8c\x00", "invalid: line 2: the file starts as UTF-16"},
		{inUTF16(binary.BigEndian, "\uFEFFa\nb") + "\x00", "invalid: line 2: the file starts as UTF-16"},
		{inUTF16(binary.LittleEndian, inYAML), "invalid: line 1: there is a control character, U+0000; remove it, and " + saveHint},
		{inUTF16(binary.BigEndian, inYAML), "invalid: line 1: there is a control character, U+0000; remove it, and " + saveHint},
		{strings.Repeat("#", limit.ItineraryBytes+1), "too_large: line 1: the file is too large"},
		{aliasBomb(), "too_large: line 6: with any aliases written out"},
		{"a: &a " + strings.Repeat("x", 600<<10) + "\nb: *a", "too_large: line 2: with any aliases written out"},
		{"name: x\nprotect: voted\nsteps: {id: a, at: role=depot}", "too_large: line 3: a voted step runs on at most 9 peers"},
	} {
		if _, err := Parse([]byte(c.file), crowd); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%.100q:\n got %v\nwant %s", c.file, err, c.want)
		}
	}
}

func TestOrderKeepsTheFilesWhereItCan(t *testing.T) {
	plan := Plan{Steps: []Step{{ID: "a", After: []string{"c"}}, {ID: "b"}, {ID: "c"}, {ID: "d"}, {ID: "e", After: []string{"a", "d"}}}}
	if got := plan.Order(); !slices.Equal(got, []int{1, 2, 0, 3, 4}) {
		t.Errorf("got %v", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(inYAML))
	f.Add([]byte(inJSON))
	f.Add([]byte(inUTF16(binary.BigEndian, "\uFEFF"+inYAML)))
	for _, c := range refusals {
		f.Add([]byte(c.file[:min(len(c.file), 200)]))
	}
	line := regexp.MustCompile(`^line [1-9]\d*: `)
	f.Fuzz(func(t *testing.T, file []byte) {
		plan, err := Parse(file, peers)
		var refusal *fault.Error
		if err != nil && (!errors.As(err, &refusal) || !line.MatchString(refusal.Detail)) {
			t.Fatalf("a refusal without its line: %v", err)
		}
		if err == nil && (len(plan.Steps) == 0 || len(plan.Order()) != len(plan.Steps)) {
			t.Fatalf("accepted a plan that cannot run: %+v", plan)
		}
	})
}
