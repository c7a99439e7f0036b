package agentrt_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestValidNamesComeBackInNFC(t *testing.T) {
	for name, want := range map[string]string{
		"cart/42":                "cart/42",
		"Mixed Case":             "Mixed Case",
		"...":                    "...",
		"cafe\u0301":             "caf\u00e9",
		strings.Repeat("x", 255): strings.Repeat("x", 255),
		// The length counts after normalising.
		strings.Repeat("e\u0301", 127): strings.Repeat("\u00e9", 127),
	} {
		if got, err := agentrt.CheckName(name); got != want || err != nil {
			t.Errorf("CheckName(%q) = %q, %v", name, got, err)
		}
	}
}

func TestInvalidNames(t *testing.T) {
	for _, name := range []string{
		"", ".", "..", "a\x00b", "line\n", "\x7f", "\u0085", "\xff", strings.Repeat("x", 256), strings.Repeat("\u00e9", 128),
	} {
		if _, err := agentrt.CheckName(name); codeOf(err) != fault.Invalid {
			t.Errorf("CheckName(%q) gave %v", name, err)
		}
	}
}

func TestSpecIsOnDiskUnlessItSaysOtherwise(t *testing.T) {
	for given, want := range map[agentrt.Protection]agentrt.Protection{"": "disk", "disk": "disk", "memory": "memory"} {
		got, err := agentrt.Spec{Kind: "echo", On: "berlin", Protect: given}.Check()
		if err != nil || !reflect.DeepEqual(got, agentrt.Spec{Kind: "echo", On: "berlin", Protect: want}) {
			t.Errorf("protection %q gave %+v, %v", given, got, err)
		}
	}
}

func TestInvalidSpecNamesTheCause(t *testing.T) {
	for cause, spec := range map[string]agentrt.Spec{
		"kind": {},
		"peer": {Kind: "echo", On: strings.Repeat("x", 321)},
		"tape": {Kind: "echo", Protect: "tape"},
	} {
		if _, err := spec.Check(); codeOf(err) != fault.Invalid || !strings.Contains(fault.Of(err).Detail, cause) {
			t.Errorf("got %v, want invalid because of the %s", err, cause)
		}
	}
}
