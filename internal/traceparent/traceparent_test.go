package traceparent

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

const (
	trace  = "4bf92f3577b34da6a3ce929d0e0e4736"
	parent = "00f067aa0ba902b7"
	valid  = "00-" + trace + "-" + parent + "-01"
)

func TestWhatTravels(t *testing.T) {
	for given, want := range map[string]string{
		"":                                "",
		valid:                             valid,
		valid[:53] + "00":                 valid[:53] + "00",
		"cc" + valid[2:]:                  valid,
		"cc" + valid[2:] + "-more-fields": valid,
	} {
		if got, err := Check(given); err != nil || got != want {
			t.Errorf("Check(%q) = %q, %v; want %q", given, got, err, want)
		}
	}
}

func TestEachFlawIsNamed(t *testing.T) {
	for given, mention := range map[string]string{
		trace:                  "joined by hyphens",
		" " + valid:            "version",
		"ff" + valid[2:]:       "version",
		strings.ToUpper(valid): "trace ID",
		strings.Replace(valid, trace, strings.Repeat("0", 32), 1):  "trace ID",
		strings.Replace(valid, "b34d", "b3xd", 1):                  "trace ID",
		strings.Replace(valid, parent, strings.Repeat("0", 16), 1): "parent ID",
		strings.Replace(valid, parent, parent[1:], 1):              "parent ID",
		valid + "\n":               "flags",
		"cc" + valid[2:] + ".more": "flags",
		valid + "-more":            "nothing follows",
	} {
		if got, err := Check(given); got != "" || !errors.Is(err, fault.Invalid) || !strings.Contains(fault.Of(err).Detail, mention) {
			t.Errorf("Check(%q) = %q, %v; want an error that mentions %q", given, got, err, mention)
		}
	}
}

func FuzzCheck(f *testing.F) {
	f.Add(valid)
	f.Add("01" + valid[2:] + "-\x00")
	form := regexp.MustCompile(`^(00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2})?$`)
	f.Fuzz(func(t *testing.T, text string) {
		if got, _ := Check(text); !form.MatchString(got) {
			t.Errorf("%q would travel as %q", text, got)
		}
	})
}
