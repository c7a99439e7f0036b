package vote

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// rubberStamp spares the time of signing where nothing is verified.
type rubberStamp struct{ crypto.PrivKey }

func (rubberStamp) Sign([]byte) ([]byte, error) { return []byte{1}, nil }

// Votes arrive one by one, in any order and after any delay, which reaches rounds that
// the simulated network does not.
func TestAJuryAgreesHoweverItsVotesTravel(t *testing.T) {
	d := draft(time.Second, "def")
	d.Jury = names("abc")
	c, deepest := must(d.Sign(keys["z"])), 0
	for seed := range 50 * *seeds {
		random, now := rand.New(rand.NewPCG(seed, 0)), launch
		var jurors []*Journey
		for _, name := range d.Jury {
			jurors = append(jurors, must(Join(now, c, rubberStamp{keys[name]})))
		}
		cast := []vote{{signer: "d", digest: failed}, {signer: "e", digest: failed}}
		hear := func(j *Journey, votes ...vote) {
			s := j.open()
			if s == nil {
				return
			}
			for _, v := range votes {
				s.add(v)
			}
			if j.conclude(); j.judge(now, &Effects{}) != nil {
				t.Fatal("cannot sign")
			}
			if votes = s.votes; s.link != nil {
				votes = s.link.votes
			}
			for _, v := range votes {
				if !slices.ContainsFunc(cast, func(o vote) bool { return o.says(v) && o.signer == v.signer }) {
					cast, deepest = append(cast, v), max(deepest, v.round)
				}
			}
		}
		for range random.IntN(120) {
			now = now.Add(time.Duration(random.Int64N(int64(time.Second))))
			hear(jurors[random.IntN(3)], cast[random.IntN(len(cast))])
		}
		// The third juror dies, and the others hear everything.
		for range 2 * rounds {
			now = now.Add(time.Minute)
			hear(jurors[0], cast...)
			hear(jurors[1], cast...)
		}
		s := newChain(c).stages[0]
		if result, lapse := s.prove(cast, failed) != nil, s.prove(cast, lapsed) != nil; result == lapse {
			t.Fatalf("seed %d: the result is proven: %v, and the lapse: %v", seed, result, lapse)
		}
	}
	t.Log("deepest round:", deepest)
}
