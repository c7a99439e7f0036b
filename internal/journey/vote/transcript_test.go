package vote

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/fpnode/fpnode/agentrt"
)

// Run with -rewrite to regenerate the output, and read the diff.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata/transcripts", func(t *testing.T, path string) {
		var w *world
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "plan" {
				terms := draft(10*time.Second, strings.Fields(d.Input)...)
				terms.Jury = names(arg(d, "jury", strings.Join(terms.Jury, "")))
				w = newWorld(t, 0, terms)
				w.kind = handlers[arg(d, "handler", "tally")]
				return "ok"
			}
			return w.obey(t, d)
		})
	})
}

func arg(d *datadriven.TestData, key, otherwise string) string {
	if a, found := d.Arg(key); found {
		return strings.Join(a.Vals, "")
	}
	return otherwise
}

var handlers = map[string]agentrt.Kind{
	"tally":  tally,
	"differ": func(s *agentrt.Step, _ agentrt.Message) error { s.Reply([]byte(s.Peer())); return nil },
	"refuse": func(*agentrt.Step, agentrt.Message) error { return errors.New("sold out") },
	"blame":  func(s *agentrt.Step, _ agentrt.Message) error { return errors.New("none at " + s.Peer()) },
	"send":   func(s *agentrt.Step, _ agentrt.Message) error { s.Send("x", nil); return nil },
	"grow":   func(s *agentrt.Step, _ agentrt.Message) error { s.Put("big", make([]byte, 4<<20)); return nil },
}

func (w *world) obey(t *testing.T, d *datadriven.TestData) string {
	w.crash(arg(d, "crash", ""))
	w.restart(arg(d, "restart", ""))
	switch d.Cmd {
	case "run":
		w.ask(NewReader(w.charter))
		w.pass(must(time.ParseDuration(arg(d, "for", "1s"))))
		var places []string
		for _, id := range w.charter.Peers() {
			s := w.sites[w.charter.Name(id)]
			places = append(places, s.name+"="+strings.Join(s.applied, "")+strings.Repeat("held", len(s.held)))
		}
		return describe(w.read().Report) + "\nplaces " + strings.Join(places, " ")
	case "stop":
		r := NewReader(w.charter)
		if by := arg(d, "forged-by", ""); by != "" {
			r.stop = must(keys[by].Sign(w.charter.stopOrder()))
			return outcome(w.serve(w.sites["a"], by, r.Question(ids["a"])))
		}
		if err := r.Stop(keys[arg(d, "by", "z")]); err != nil {
			return err.Error()
		}
		return fmt.Sprint("stopped: ", w.ask(r).Stopped())
	case "offer":
		m := Message{journey: w.charter.id, charter: w.charter.encoded, reading: true}
		for line := range strings.Lines(d.Input) {
			m.votes = append(m.votes, w.forge(t, line))
		}
		if d.HasArg("link") {
			m.links, m.votes = []link{{verdict: m.votes[0].digest, votes: m.votes}}, nil
			d.ScanArgs(t, "link", &m.links[0].stage)
		}
		return outcome(w.serve(w.sites[arg(d, "to", "d")], "z", m.encode()))
	}
	t.Fatalf("no command %q", d.Cmd)
	return ""
}

func outcome(_ []byte, err error) string {
	if err != nil {
		return "refused: " + err.Error()
	}
	return "taken"
}

// forge makes a vote from a line such as "forward by=a key=b". It is signed for the
// first stage, and label-stage or label-journey changes it afterwards.
func (w *world) forge(t *testing.T, line string) vote {
	cmd, args, err := datadriven.ParseLine(line)
	w.check(err)
	d := &datadriven.TestData{CmdArgs: args}
	v := vote{journey: w.charter.id, signer: arg(d, "by", ""), digest: Digest{7}}
	v.kind = map[string]kind{"forward": forward, "yes": yes, "pass": pass}[cmd]
	if d.MaybeScanArgs(t, "round", &v.round); v.kind == pass || d.HasArg("lapse") {
		v.digest = lapsed
	}
	if d.HasArg("other-result") {
		v.digest = Digest{8}
	}
	if d.HasArg("other-journey") {
		v.journey = Digest{9}
	}
	v = sign(v, arg(d, "key", v.signer), v.journey)
	if d.MaybeScanArgs(t, "label-stage", &v.stage); d.HasArg("label-journey") {
		v.journey = w.charter.id
	}
	if d.HasArg("unsigned") {
		v.signature = nil
	}
	return v
}
