package kinds_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/kinds"
)

func send(kind string, b *agentrt.Briefcase, from, body string) (string, *fault.Error) {
	outcome, err := agentrt.Run(kinds.Builtin()[kind], agentrt.Env{Briefcase: b}, agentrt.Message{From: from, Body: []byte(body)})
	failure, _ := errors.AsType[*fault.Error](err)
	return string(outcome.Reply), failure
}

func expectReply(t *testing.T, kind string, b *agentrt.Briefcase, body, want string) {
	t.Helper()
	if got, err := send(kind, b, "sender", body); got != want || err != nil {
		t.Fatalf("%s answered %q with %q, %v; want %q", kind, body, got, err, want)
	}
}

func TestBuiltinGivesEachCallerItsOwnMap(t *testing.T) {
	delete(kinds.Builtin(), "echo")
	if kinds.Builtin()["echo"] == nil {
		t.Error("one caller's change reached another")
	}
}

func TestEchoRepliesWithTheBytesAndKeepsNothing(t *testing.T) {
	var b agentrt.Briefcase
	for _, body := range []string{"", "hello", "\x00\xff\n"} {
		expectReply(t, "echo", &b, body, body)
	}
	if b.Size() != 0 {
		t.Errorf("echo kept %v", b.Folders())
	}
}

func TestCounterAdds(t *testing.T) {
	var b agentrt.Briefcase
	for _, c := range [][2]string{{"0", "0"}, {"", "1"}, {"41", "42"}, {" 8\n", "50"}, {"-60", "-10"}, {"+010", "0"}, {"\n", "1"}} {
		expectReply(t, "counter", &b, c[0], c[1])
	}
}

func TestReadingACounterWritesNothing(t *testing.T) {
	var b agentrt.Briefcase
	expectReply(t, "counter", &b, "5", "5")
	draft := b.Draft()
	expectReply(t, "counter", draft, "0", "5")
	if changed := draft.Commit(); len(changed) != 0 {
		t.Errorf("adding 0 changed %v", changed)
	}
}

func TestCounterRefusesWhatItCannotAddAndKeepsItsTotal(t *testing.T) {
	const highest, lowest = "9223372036854775807", "-9223372036854775808"
	for _, c := range []struct{ total, body, cause string }{
		{"7", "seven", "decimal integer"},
		{"7", "1.5", "decimal integer"},
		{"7", "0x10", "decimal integer"},
		{"0", "9223372036854775808", "64 bits"},
		{highest, "", "overflow"},
		{highest, highest, "overflow"},
		{lowest, "-1", "overflow"},
		{lowest, lowest, "overflow"},
	} {
		var b agentrt.Briefcase
		expectReply(t, "counter", &b, c.total, c.total)
		if _, err := send("counter", &b, "", c.body); err == nil || err.Code != fault.HandlerFailed || !strings.Contains(err.Detail, c.cause) {
			t.Errorf("adding %q to %s gave %v, want a failure that says %q", c.body, c.total, err, c.cause)
		}
		expectReply(t, "counter", &b, "0", c.total)
	}
}
