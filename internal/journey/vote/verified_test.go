package vote

import (
	"errors"
	"testing"
	"time"
)

type verifiedSet map[Digest]bool

func (s verifiedSet) Has(d Digest) bool { return s[d] }
func (s verifiedSet) Add(d Digest)      { s[d] = true }

func TestARememberedSignatureVouchesForNothingElse(t *testing.T) {
	set := verifiedSet{}
	c := must(draft(time.Second, "abc").Sign(keys["z"])).Remembering(set)
	text := []byte("text")
	signature := must(keys["a"].Sign(text))
	for range 2 {
		if err := c.verify("a", text, signature); err != nil {
			t.Fatal(err)
		}
		for what, err := range map[string]error{
			"signer":    c.verify("b", text, signature),
			"text":      c.verify("a", []byte("other"), signature),
			"signature": c.verify("a", text, must(keys["b"].Sign(text))),
		} {
			if !errors.Is(err, ErrSignature) {
				t.Errorf("with another %s: %v", what, err)
			}
		}
	}
	if len(set) != 1 {
		t.Errorf("%d signatures are remembered", len(set))
	}
}
