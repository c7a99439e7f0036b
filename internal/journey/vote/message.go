package vote

import (
	"errors"
	"fmt"

	"github.com/fpnode/fpnode/internal/limit"
)

// The causes for which a message is refused.
var (
	ErrMalformed  = errors.New("malformed encoding")
	ErrCharter    = errors.New("unsound charter")
	ErrUnsigned   = errors.New("unsigned")
	ErrSignature  = errors.New("wrongly signed")
	ErrJourney    = errors.New("from another journey")
	ErrStage      = errors.New("from another stage")
	ErrOutsider   = errors.New("from outside the electorate")
	ErrNoMajority = errors.New("without a majority")
	ErrExpired    = errors.New("the journey has expired")
	// ErrForked means that the message proves a second verdict on one stage.
	ErrForked = errors.New("two verdicts have been signed")
)

const (
	// MaxMessageBytes is more than the limits on a message's parts add up to.
	MaxMessageBytes = 15 << 20

	signatureBytes = 512
	// rounds is never reached, since each lasts twice as long as the one before.
	rounds = 32
	// An elector that signs many results has two kept, which prove it. A third is kept
	// if it completes a majority, and a fourth if a link has it.
	forwardsKept = 4

	stageForwards = limit.Electors * forwardsKept
	stageBallots  = limit.Electors * rounds * 2
	journeyVotes  = limit.VotedSteps*stageForwards + stageBallots
)

// kind is what a vote says.
type kind uint8

const (
	// forward is an elector's: the stage leaves the state with this digest.
	forward kind = iota
	// yes is a juror's: let this digest be the verdict, in this round.
	yes
	// pass is a juror's: I never say yes in this round.
	pass
)

func (k kind) String() string { return [...]string{"forward", "yes", "pass"}[k] }

// Two verdicts are not the digest of a state.
var (
	// lapsed: no majority of the electors agreed in time.
	lapsed = Digest{}
	// failed: the handler failed. Electors agree on that whatever their words for it.
	failed = Digest{1}
)

// vote is one signed statement about one stage.
type vote struct {
	journey Digest
	stage   int
	kind    kind
	round   int
	signer  string
	digest  Digest
	// reason is for a forward that has failed.
	reason    string
	signature []byte
}

func statementFields(c *codec, v *vote) {
	digestFields(c, &v.journey)
	number(c, &v.stage, limit.VotedSteps-1)
	number(c, &v.kind, pass)
	number(c, &v.round, rounds-1)
	nameFields(c, &v.signer)
	digestFields(c, &v.digest)
}

func nameFields(c *codec, v *string) { blob(c, v, peerNameBytes) }

func voteFields(c *codec, v *vote) {
	statementFields(c, v)
	blob(c, &v.reason, limit.VotedReasonBytes)
	blob(c, &v.signature, signatureBytes)
}

// signed binds the vote to the verdicts before its stage, back to the charter.
func (v vote) signed(prior Digest) []byte {
	return tagged("vote", prior[:], encode(&v, statementFields), []byte(v.reason))
}

func (v vote) sound() bool {
	switch {
	case v.reason != "" && (v.kind != forward || v.digest != failed):
		return false
	case v.kind == forward:
		return v.round == 0 && v.digest != lapsed
	default:
		return (v.digest == lapsed) == (v.kind == pass || v.round%2 == 1)
	}
}

func (v vote) says(o vote) bool {
	return v.kind == o.kind && v.round == o.round && v.stage == o.stage && v.digest == o.digest
}

func (v vote) refused(cause error) error {
	return fmt.Errorf("the %v of %q for stage %d is %w", v.kind, v.signer, v.stage, cause)
}

// mark stands for a vote in a summary.
type mark [12]byte

func (v vote) mark() mark {
	d := hash("mark", encode(&v, statementFields))
	return mark(d[:])
}

// link proves a stage's verdict: a majority of its jurors said yes in one round, and
// unless it lapsed, a majority of its electors forwarded it.
type link struct {
	stage   int
	verdict Digest
	votes   []vote
}

func linkFields(c *codec, v *link) {
	number(c, &v.stage, limit.VotedSteps-1)
	digestFields(c, &v.verdict)
	list(c, &v.votes, 2*majority(limit.Electors), voteFields)
}

func majority(of int) int { return of/2 + 1 }

// summary is what the sender of a message has stored, and which states it wants.
type summary struct {
	chartered bool
	stopped   bool
	links     int
	marks     []mark
	wants     []Digest
}

func summaryFields(c *codec, v *summary) {
	flag(c, &v.chartered)
	flag(c, &v.stopped)
	number(c, &v.links, limit.VotedSteps)
	list(c, &v.marks, journeyVotes, func(c *codec, v *mark) { fixed(c, v[:]) })
	list(c, &v.wants, 2, digestFields)
}

// Message is a request or its answer: a summary, and whatever the other side lacks.
type Message struct {
	journey Digest
	summary summary
	// reading asks for the votes of all stages, not only those of the sender's own.
	reading bool

	charter []byte
	stop    []byte
	links   []link
	votes   []vote
	state   []byte
}

func messageFields(c *codec, v *Message) {
	digestFields(c, &v.journey)
	summaryFields(c, &v.summary)
	flag(c, &v.reading)
	blob(c, &v.charter, limit.CharterBytes)
	blob(c, &v.stop, signatureBytes)
	list(c, &v.links, limit.VotedSteps, linkFields)
	list(c, &v.votes, journeyVotes, voteFields)
	blob(c, &v.state, limit.VotedStateBytes)
}

// Decode reads a message. It verifies nothing.
func Decode(b []byte) (Message, error) { return decode(b, messageFields) }

func (m Message) encode() []byte { return encode(&m, messageFields) }

// Journey is the ID of the charter that the message is about.
func (m Message) Journey() Digest { return m.journey }

// Charter is empty unless the sender has been told that the receiver lacks it.
func (m Message) Charter() []byte { return m.charter }

// Unknown is the answer of a peer that has no such journey.
func Unknown(journey Digest) []byte { return Message{journey: journey}.encode() }
