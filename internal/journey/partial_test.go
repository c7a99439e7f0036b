package journey

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// setOut launches a plan of many steps. Some have long results, and some wait for peer e.
func setOut(t *testing.T, steps int, partial bool) *traveller {
	v := newTraveller(t)
	v.down = "e"
	v.kind = func(step *agentrt.Step, msg agentrt.Message) error {
		step.Put("last", msg.Body)
		step.Reply(bytes.Repeat(msg.Body, 40))
		return nil
	}
	var file strings.Builder
	file.WriteString("home: base\nsteps:\n")
	for i := range steps {
		at := "abc"[i%3]
		if i%50 == 7 {
			at = 'e'
		}
		fmt.Fprintf(&file, "- {id: s%d, at: %c, message: m%[1]d}\n", i, at)
	}
	plan := v.plan(file.String())
	plan.PartialBackups = partial
	v.launch(Start(plan))
	return v
}

func TestAnAmendedBackupIsTheWholeOneOfItsStep(t *testing.T) {
	const steps = 200
	whole, partial := setOut(t, steps, false), setOut(t, steps, true)
	for _, v := range []*traveller{whole, partial} {
		v.pass(0)
		v.down = ""
		v.pass(time.Minute)
	}
	if len(whole.sent) != steps+1 || len(partial.sent) != steps+1 {
		t.Fatalf("there are %d and %d backups", len(whole.sent), len(partial.sent))
	}
	base := 0
	for i, body := range partial.sent {
		got, want := partial.backup(i), whole.backup(i)
		if got.Base == nil {
			base = i
		} else {
			if !bytes.Equal(got.Base, Digest(partial.sent[base])) {
				t.Fatalf("backup %d does not amend the last whole one", i)
			}
			got = partial.backup(base)
			got.Amend(body)
		}
		if got.Journey != nil {
			got.Journey[planFolder] = bytes.Replace(got.Journey[planFolder], []byte(`"partial_backups":true,`), nil, 1)
		}
		if !bytes.Equal(got.Encode(), want.Encode()) {
			t.Fatalf("backup %d comes to\n%s\nwant\n%s", i, got.Encode(), want.Encode())
		}
	}
	if some, all := len(bytes.Join(partial.sent, nil)), len(bytes.Join(whole.sent, nil)); some > all/5 {
		t.Errorf("the backups take %d bytes, and whole ones %d", some, all)
	}
}

func TestTheBackupAfterARefusalIsWhole(t *testing.T) {
	v := setOut(t, 20, true)
	if err := v.handle(agentrt.Message{Type: agentrt.SendRefused, From: "base", Body: v.sent[0], Err: fault.New(fault.HandlerFailed, "no")}); err != nil {
		t.Fatal(err)
	}
	if v.pass(0); v.backup(1).Base != nil || v.backup(2).Base == nil {
		t.Error("want a whole backup, and then a partial one")
	}
}

func TestAnAmendmentThatDoesNotFitChangesNothing(t *testing.T) {
	v := setOut(t, 10, true)
	v.pass(0)
	for _, changed := range []string{`{"10":{}}`, `{"-1":{}}`, `[`} {
		b, partial := v.backup(0), v.backup(1)
		partial.Journey[changedFolder] = []byte(changed)
		if b.Amend(partial.Encode()); !bytes.Equal(b.Encode(), v.sent[0]) {
			t.Errorf("%s changed the backup to %s", changed, b.Encode())
		}
	}
}
