package vote

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

const (
	peerNameBytes = 63
	keyBytes      = 1024
	// charterPeers counts the electors, the first jury and the source.
	charterPeers = (limit.VotedSteps+1)*limit.Electors + 1
)

// Draft is what a source puts in a charter.
type Draft struct {
	Plan itinerary.Plan
	// Nonce is random. It makes each launch of a plan a journey of its own.
	Nonce [16]byte
	// Launched is Step.Now in every run, so that runs agree.
	Launched time.Time
	Source   string
	// Jury judges the stages until one has had a majority. It should be the first
	// electorate that is alive, and is an odd number of peers, like any electorate.
	Jury []string
	// Keys has the key of the source, and of each juror and elector, by name.
	Keys map[string]crypto.PubKey
}

// Charter is a journey's signed terms. It never changes.
type Charter struct {
	id       Digest
	encoded  []byte
	plan     itinerary.Plan
	order    []int
	launched time.Time
	source   string
	jury     []string
	keys     map[string]crypto.PubKey
	ids      map[string]peer.ID
	names    map[peer.ID]string
	// verified may be nil.
	verified Verified
}

// Verified remembers signatures that are known to be good, by a digest of the signer's
// ID, the text and the signature. It may forget any.
type Verified interface {
	Has(Digest) bool
	Add(Digest)
}

// Remembering returns a charter whose users check no signature that verified has. A
// peer meets the same ones as an elector, and again at each read.
func (c *Charter) Remembering(verified Verified) *Charter {
	copied := *c
	copied.verified = verified
	return &copied
}

// Members reports whether the peer with this ID is, or once was, the member of this
// name. Those that have left must count, or one departure would void a charter.
type Members func(name string, id peer.ID) bool

type terms struct {
	nonce    [16]byte
	launched time.Time
	source   string
	jury     []string
	keys     []namedKey
	plan     []byte
}

type namedKey struct {
	name string
	key  []byte
}

func termsFields(c *codec, v *terms) {
	fixed(c, v.nonce[:])
	instant(c, &v.launched)
	nameFields(c, &v.source)
	list(c, &v.jury, limit.Electors, nameFields)
	list(c, &v.keys, charterPeers, func(c *codec, v *namedKey) {
		nameFields(c, &v.name)
		blob(c, &v.key, keyBytes)
	})
	blob(c, &v.plan, limit.CharterBytes)
}

type signedTerms struct {
	terms
	signature []byte
}

func signedTermsFields(c *codec, v *signedTerms) {
	termsFields(c, &v.terms)
	blob(c, &v.signature, signatureBytes)
}

// Sign makes a charter with the source's key.
func (d Draft) Sign(key crypto.PrivKey) (*Charter, error) {
	plan, err := json.Marshal(d.Plan)
	if err != nil {
		return nil, err
	}
	t := signedTerms{terms: terms{nonce: d.Nonce, launched: d.Launched, source: d.Source, jury: d.Jury, plan: plan}}
	for _, name := range slices.Sorted(maps.Keys(d.Keys)) {
		public, err := crypto.MarshalPublicKey(d.Keys[name])
		if err != nil {
			return nil, err
		}
		t.keys = append(t.keys, namedKey{name, public})
	}
	if t.signature, err = key.Sign(tagged("charter", encode(&t.terms, termsFields))); err != nil {
		return nil, err
	}
	encoded := encode(&t, signedTermsFields)
	if len(encoded) > limit.CharterBytes {
		return nil, fault.New(fault.TooLarge, "a voted itinerary takes at most %d MiB as JSON with its peers' keys, and this one takes %d bytes; shorten its messages",
			limit.CharterBytes>>20, len(encoded))
	}
	return Open(encoded, anyone)
}

// anyone is for a charter that this peer has made, or has checked before.
func anyone(string, peer.ID) bool { return true }

// Open verifies a charter: its signature, its plan, and that its keys are members'.
func Open(encoded []byte, members Members) (*Charter, error) {
	t, err := decode(encoded, signedTermsFields)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCharter, err)
	}
	body := encode(&t.terms, termsFields)
	c := &Charter{id: hash("journey", body), encoded: encoded, launched: t.launched, source: t.source, jury: t.jury}
	if err := c.readKeys(t.keys, members); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCharter, err)
	}
	if err := c.verify(c.source, tagged("charter", body), t.signature); err != nil {
		return nil, fmt.Errorf("%w: it is %w", ErrCharter, err)
	}
	if err := c.readPlan(t.plan); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCharter, err)
	}
	return c, nil
}

func (c *Charter) readKeys(keys []namedKey, members Members) error {
	c.keys, c.ids, c.names = map[string]crypto.PubKey{}, map[string]peer.ID{}, map[peer.ID]string{}
	for _, k := range keys {
		key, err := crypto.UnmarshalPublicKey(k.key)
		if err != nil {
			return fmt.Errorf("the key of %q: %w", k.name, err)
		}
		id, err := peer.IDFromPublicKey(key)
		if err != nil || k.name == "" || !members(k.name, id) {
			return fmt.Errorf("its key for %q is not that member's", k.name)
		}
		if c.keys[k.name] != nil || c.names[id] != "" {
			return fmt.Errorf("it has peer %q twice", k.name)
		}
		c.keys[k.name], c.ids[k.name], c.names[id] = key, id, k.name
	}
	return nil
}

func (c *Charter) readPlan(encoded []byte) error {
	if err := json.Unmarshal(encoded, &c.plan); err != nil {
		return err
	}
	if name, err := agentrt.CheckName(c.plan.Name); err != nil || name != c.plan.Name {
		return fmt.Errorf("%.64q cannot be an agent's name", c.plan.Name)
	}
	if n := len(c.plan.Steps); n == 0 || n > limit.VotedSteps {
		return fmt.Errorf("it has %d steps", n)
	}
	if !c.electorate(c.jury) {
		return fmt.Errorf("%q cannot be a jury", c.jury)
	}
	seen := map[string]bool{}
	for _, step := range c.plan.Steps {
		if seen[step.ID] || !c.electorate(step.At) || step.Timeout < 0 || step.Timeout > limit.MaxStepTimeout {
			return fmt.Errorf("step %.64q has a repeated ID, or peers or a time limit that cannot be", step.ID)
		}
		seen[step.ID] = true
	}
	c.order = c.plan.Order()
	if len(c.order) != len(c.plan.Steps) {
		return fmt.Errorf("only %d of its steps can start", len(c.order))
	}
	return nil
}

func (c *Charter) electorate(names []string) bool {
	if len(names) < 3 || len(names) > limit.Electors || len(names)%2 == 0 {
		return false
	}
	for i, name := range names {
		if c.keys[name] == nil || slices.Contains(names[:i], name) {
			return false
		}
	}
	return true
}

func (c *Charter) verify(signer string, signed, signature []byte) error {
	if len(signature) == 0 {
		return ErrUnsigned
	}
	key := c.keys[signer]
	if key == nil {
		return ErrOutsider
	}
	if c.verified != nil && c.verified.Has(c.signatureDigest(signer, signed, signature)) {
		return nil
	}
	if ok, err := key.Verify(signed, signature); err != nil || !ok {
		return ErrSignature
	}
	c.remember(signer, signed, signature)
	return nil
}

// remember takes a signature that is good.
func (c *Charter) remember(signer string, signed, signature []byte) {
	if c.verified != nil {
		c.verified.Add(c.signatureDigest(signer, signed, signature))
	}
}

func (c *Charter) signatureDigest(signer string, signed, signature []byte) Digest {
	return hash("verified", []byte(c.ids[signer]), signed, signature)
}

// ID names the journey. It is a hash of all the terms, so a source cannot give two
// electors different plans for one journey.
func (c *Charter) ID() Digest { return c.id }

// Bytes is what Open reads. It must not be changed.
func (c *Charter) Bytes() []byte { return c.encoded }

// Plan must not be changed.
func (c *Charter) Plan() itinerary.Plan { return c.plan }

// Source is the peer that launched the journey.
func (c *Charter) Source() peer.ID { return c.ids[c.source] }

// Name is the name of a peer of the charter, or empty.
func (c *Charter) Name(id peer.ID) string { return c.names[id] }

// Jury lists the first jurors.
func (c *Charter) Jury() []peer.ID { return c.peers(c.jury) }

// Peers lists all jurors and electors, in order of name.
func (c *Charter) Peers() []peer.ID {
	names := slices.Clone(c.jury)
	for _, step := range c.plan.Steps {
		names = append(names, step.At...)
	}
	slices.Sort(names)
	return c.peers(slices.Compact(names))
}

func (c *Charter) peers(names []string) []peer.ID {
	ids := make([]peer.ID, len(names))
	for i, name := range names {
		ids[i] = c.ids[name]
	}
	return ids
}

// Expires is when peers delete the journey, and from when they refuse its charter.
func (c *Charter) Expires() time.Time {
	life := limit.VotedRetention
	for _, step := range c.plan.Steps {
		life += timeLimit(step)
	}
	return c.launched.Add(life)
}

func timeLimit(step itinerary.Step) time.Duration {
	switch {
	case step.Timeout != 0:
		return step.Timeout
	case step.Optional:
		return limit.VotedOptionalTimeout
	default:
		return itinerary.DefaultTimeout
	}
}

func (c *Charter) stopOrder() []byte { return tagged("stop", c.id[:]) }
