package node

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// electorate starts a peer for each letter, with its own version of the kind "clerk".
func electorate(t testing.TB, letters string, clerk func(peer string) agentrt.Kind) map[string]*Node {
	t.Helper()
	nodes, ticket := map[string]*Node{}, ""
	var joined []*Node
	for name := range strings.SplitSeq(letters, "") {
		nodes[name] = start(t, Config{Name: name, Join: ticket, Kinds: agentrt.Kinds{"clerk": clerk(name)}})
		joined = append(joined, nodes[name])
		ticket = joined[0].Ticket()
	}
	awaitSettled(t, joined...)
	return nodes
}

// honestClerk adds 1 at its place, and replies with all the messages so far.
func honestClerk(step *agentrt.Step, msg agentrt.Message) error {
	step.Put("trail", append(step.Get("trail"), msg.Body...))
	step.Reply(step.Get("trail"))
	_, err := step.Use(agentrt.Store, []byte("add visits 1"))
	return err
}

// votedFile has a step for each electorate, whose message is its number.
func votedFile(name, extra string, electorates ...string) []byte {
	file := fmt.Appendf(nil, "name: %s\nkind: clerk\nprotect: voted\n%s\nsteps:\n", name, extra)
	for i, letters := range electorates {
		file = fmt.Appendf(file, "  - {id: s%d, at: [%s], timeout: 1h, message: '%d'}\n", i, strings.Join(strings.Split(letters, ""), ", "), i)
	}
	return file
}

func launchVoted(t testing.TB, n *Node, file []byte) {
	t.Helper()
	_, err := n.Launch(t.Context(), file)
	check(t, err)
}

// awaitVotes waits for a journey to be done, with RESULT@AGREED!DISSENT for each step.
func awaitVotes(t testing.TB, n *Node, name, want string) {
	t.Helper()
	last := ""
	eventually(t, "the votes are "+want, func() bool {
		j, err := n.Journey(t.Context(), name, JourneyQuery{Wait: DefaultWait})
		check(t, err)
		var steps []string
		for _, s := range j.Steps {
			steps = append(steps, strings.TrimSuffix(s.Result+"@"+s.At+"!"+strings.Join(s.Dissent, ","), "!"))
		}
		if got := strings.Join(steps, " "); got != last {
			t.Log(j.State, j.Reason, got)
			last = got
		}
		return j.State == JourneyDone && last == want
	})
}

func awaitVisits(t testing.TB, n *Node, want string) {
	t.Helper()
	eventually(t, "a place has "+want+" visits", func() bool {
		value, _ := n.Place(t.Context(), "visits")
		return string(value) == want && n.place.Undecided() == 0
	})
}

func TestVotingMasksALiarInEachStage(t *testing.T) {
	t.Parallel()
	lies := map[string]func(*agentrt.Step) error{
		"a": func(step *agentrt.Step) error { step.Reply([]byte("forged")); return nil },
		"d": func(step *agentrt.Step) error { step.Put("trail", []byte("forged")); return nil },
		"e": func(*agentrt.Step) error { return fmt.Errorf("sold out") },
		"f": func(step *agentrt.Step) error { step.Exit(); return nil },
	}
	nodes := electorate(t, "abcdefgz", func(peer string) agentrt.Kind {
		return func(step *agentrt.Step, msg agentrt.Message) error {
			if err := honestClerk(step, msg); err != nil || lies[peer] == nil {
				return err
			}
			return lies[peer](step)
		}
	})
	launchVoted(t, nodes["z"], votedFile("audit", "home: g", "abc", "bcd", "ceg", "bfg", "abcdg"))
	check(t, nodes["z"].Close())

	// A liar's own peer reports the truth too.
	for _, reader := range []string{"g", "a"} {
		awaitVotes(t, nodes[reader], "audit", "0@b,c!a 01@b,c!d 012@c,g!e 0123@b,g!f 01234@b,c,g!a,d")
	}
	for peer, visits := range map[string]string{"b": "4", "c": "4", "g": "3"} {
		awaitVisits(t, nodes[peer], visits)
	}
	var final struct{ Briefcase map[string][]byte }
	mail := awaitBodies(t, nodes["b"], "g", 1)
	if check(t, json.NewDecoder(strings.NewReader(mail)).Decode(&final)); string(final.Briefcase["trail"]) != "01234" {
		t.Errorf("the home got %s", mail)
	}
}

// forward encodes a request with one forward, as a forger would: with none of
// the protocol's own code.
type forward struct {
	journey []byte
	// stage is the one that it claims, and signedStage the one that key signed, if any.
	stage, signedStage byte
	signer             string
	key                *Node
}

func (f forward) request(t testing.TB) []byte {
	blob := func(b []byte) []byte { return append(binary.AppendUvarint(nil, uint64(len(b))), b...) }
	result := sha256.Sum256([]byte("forged"))
	statement := func(stage byte) []byte {
		return slices.Concat(f.journey, []byte{stage, 0, 0}, blob([]byte(f.signer)), result[:])
	}
	var signature []byte
	if f.key != nil {
		f.key.remembering.Lock()
		key, err := signingKey(nil, f.key.profile.Key)
		f.key.remembering.Unlock()
		check(t, err)
		signature, err = key.Sign(slices.Concat([]byte("fpnode/vote/vote\x00"), blob(f.journey), blob(append([]byte{1}, statement(f.signedStage)...)), blob(nil)))
		check(t, err)
	}
	return slices.Concat([]byte("\x00e\x01"), f.journey, make([]byte, 9), []byte{1}, statement(f.stage), blob(nil), blob(signature), blob(nil))
}

func TestFalseForwardsAreRefused(t *testing.T) {
	t.Parallel()
	entered, opened := make(chan struct{}, 3), make(chan struct{})
	open := sync.OnceFunc(func() { close(opened) })
	defer open()
	nodes := electorate(t, "abcx", func(string) agentrt.Kind {
		return func(step *agentrt.Step, msg agentrt.Message) error {
			if string(msg.Body) == "1" {
				entered <- struct{}{}
				<-opened
			}
			return honestClerk(step, msg)
		}
	})
	a, c, x := nodes["a"], nodes["c"], nodes["x"]
	launchVoted(t, x, votedFile("audit", "", "abc", "abc"))
	for range 3 {
		<-entered
	}
	var id []byte
	check(t, c.store.Scan([]byte("Ve"), nil, func(key, _ []byte) bool { id = key[2:]; return false }))
	offer := func(f forward) error {
		_, err := x.transport.Request(t.Context(), c.transport.Self().ID, f.request(t))
		return err
	}

	for _, test := range []struct {
		forward
		want string
	}{
		{forward{id, 1, 1, "a", nil}, "unsigned"},
		{forward{id, 0, 0, "a", x}, "wrongly signed"},
		{forward{id, 0, 0, "x", x}, "from outside the electorate"},
		{forward{id, 1, 0, "a", a}, "wrongly signed"},
		{forward{id, 2, 0, "a", a}, "from another stage"},
	} {
		if err := offer(test.forward); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("the forward of %s for stage %d got %v, want %s", test.signer, test.stage, err, test.want)
		}
	}
	// The one that was replayed is sound where it belongs, and shows that a signed two results.
	check(t, offer(forward{id, 0, 0, "a", a}))
	open()
	awaitVotes(t, x, "audit", "0@b,c!a 01@a,b,c")
}

func TestAVotedJourneyHasAnAgentsName(t *testing.T) {
	t.Parallel()
	opened := make(chan struct{})
	defer close(opened)
	nodes := electorate(t, "abc", func(string) agentrt.Kind {
		return func(step *agentrt.Step, msg agentrt.Message) error {
			if step.Name() == "slow" {
				<-opened
			}
			return honestClerk(step, msg)
		}
	})
	a, b, ctx := nodes["a"], nodes["b"], t.Context()
	spawn(t, a, "taken", Spec{Kind: "mailbox"})
	_, err := b.Launch(ctx, votedFile("taken", "", "abc"))
	wantFault(t, err, fault.NameTaken, "taken")
	_, err = b.Journey(ctx, "taken", JourneyQuery{})
	wantFault(t, err, fault.NotFound, "no itinerary")
	wantReply(t, b, "taken", "nothing came before this", "1")
	_, err = a.Spawn(ctx, "bare", Spec{Kind: "clerk", Protect: agentrt.Voted})
	wantFault(t, err, fault.Invalid, "itinerary")

	launchVoted(t, a, votedFile("slow", "", "abc"))
	_, err = b.Spawn(ctx, "slow", Spec{Kind: "echo"})
	wantFault(t, err, fault.NameTaken, "slow")
	_, err = b.Call(ctx, "slow", []byte("hello"))
	wantFault(t, err, fault.HandlerFailed, "only the messages of its itinerary")
	wantFault(t, b.Stop(ctx, "slow"), fault.Conflict, "but that of a")
	check(t, a.Stop(ctx, "slow"))
	_, err = b.Journey(ctx, "slow", JourneyQuery{})
	wantFault(t, err, fault.UnknownAgent, "slow")

	launchVoted(t, a, votedFile("quick", "", "abc"))
	awaitVotes(t, b, "quick", "0@a,b,c")
	check(t, b.Stop(ctx, "quick"))
	spawn(t, b, "quick", Spec{Kind: "echo"})
}

// BenchmarkVotedStep is the time of one step, with its share of the launch and the read.
func BenchmarkVotedStep(b *testing.B) {
	const steps = 100
	for _, letters := range []string{"abc", "abcde"} {
		b.Run(fmt.Sprint("electors=", len(letters)), func(b *testing.B) {
			n, journeys := electorate(b, letters, func(string) agentrt.Kind { return honestClerk })["a"], 0
			for ; b.Loop(); journeys++ {
				name := fmt.Sprint("audit", journeys)
				launchVoted(b, n, votedFile(name, "", slices.Repeat([]string{letters}, steps)...))
				if j, err := n.Journey(b.Context(), name, JourneyQuery{Wait: MaxWait}); err != nil || j.State != JourneyDone {
					b.Fatal(j.Reason, err)
				}
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(journeys*steps), "ms/step")
		})
	}
}
