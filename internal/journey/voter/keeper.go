package voter

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	ordinary "github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/vote"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wait"
)

// KeeperKind is the name under which every peer has Keeper.
const KeeperKind = "voted"

// A keeper's messages start with one of these.
const (
	// keepCharter is followed by the charter, and keepProof by a vote.Reader's Proof.
	keepCharter = "\x00charter\x00"
	keepProof   = "\x00proof\x00"
	// show is answered with the charter's length in four bytes, the charter, and the proof.
	show = "\x00show\x00"
)

const charterFolder, proofFolder = "charter", "proof"

// Keeper is the kind of the agent that has a voted journey's name. It holds the charter
// and the proof of the end, which thus outlasts the electors' records.
func Keeper(step *agentrt.Step, msg agentrt.Message) error {
	// It depends on nothing that could recover.
	return agentrt.Reject(keep(step, msg))
}

func keep(step *agentrt.Step, msg agentrt.Message) error {
	if msg.Type != agentrt.Request {
		// A final briefcase that the home has refused thus becomes a dead letter.
		return msg.Err
	}
	charter := step.Get(charterFolder)
	if offered, ok := bytes.CutPrefix(msg.Body, []byte(keepCharter)); ok {
		if charter != nil {
			return errors.New("it has a charter already")
		}
		step.Put(charterFolder, offered)
		return nil
	}
	if proof, ok := bytes.CutPrefix(msg.Body, []byte(keepProof)); ok {
		return keepEnd(step, charter, proof)
	}
	if string(msg.Body) != show {
		return errors.New("a voted agent takes only the messages of its itinerary")
	}
	step.Reply(slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(len(charter))), charter, step.Get(proofFolder)))
	return nil
}

// keepEnd takes the first sound proof, and sends the final briefcase home.
func keepEnd(step *agentrt.Step, encoded, proof []byte) error {
	if step.Get(proofFolder) != nil {
		return nil
	}
	// A kind knows no members. Each reader checks the keys for itself.
	charter, err := vote.Open(encoded, func(string, peer.ID) bool { return true })
	if err != nil {
		return err
	}
	r := vote.NewReader(charter)
	if err := r.Take("", proof); err != nil {
		return err
	}
	reading, err := r.Reading()
	if err != nil {
		return err
	}
	if !r.Ended() {
		return errors.New("the proof is of a journey that has not ended")
	}
	step.Put(proofFolder, r.Proof())
	if home := charter.Plan().Home; home != "" {
		step.Send(home, finalBackup(charter, reading))
	}
	return nil
}

func finalBackup(charter *vote.Charter, reading vote.Reading) []byte {
	plan, id := charter.Plan(), charter.ID()
	b := ordinary.Backup{Agent: plan.Name, Kind: plan.Kind, Protect: agentrt.Voted, ID: hex.EncodeToString(id[:]),
		Report: reading.Report, Briefcase: map[string][]byte{}}
	for _, folder := range reading.Briefcase.Folders() {
		b.Briefcase[folder] = reading.Briefcase.Get(folder)
	}
	if body := b.Encode(); len(body) <= limit.MessageBytes {
		return body
	}
	// JSON can take six bytes for one of a result.
	b.Briefcase, b.TooLarge = nil, true
	for i := range b.Steps {
		b.Steps[i].Result = ""
	}
	return b.Encode()
}

// consult returns a keeper's charter, verified, and its proof, which is not. It fails
// with fault.NotFound if there is no charter, and fault.Conflict if it is false.
func (v *Voter) consult(ctx context.Context, name string) (charter *vote.Charter, proof []byte, err error) {
	shown, err := v.cfg.Keepers.Call(ctx, name, []byte(show))
	switch {
	case errors.Is(err, fault.OutcomeUnknown):
		return nil, nil, fault.New(fault.Unavailable, "the keeper of voted agent %q did not answer in time", name)
	case err != nil:
		return nil, nil, err
	case len(shown) < 4 || uint64(binary.BigEndian.Uint32(shown)) > uint64(len(shown)-4):
		return nil, nil, falseKeeper(name, vote.ErrMalformed)
	}
	end := 4 + binary.BigEndian.Uint32(shown)
	if end == 4 {
		return nil, nil, fault.New(fault.NotFound, "voted agent %q has no itinerary, since its launch is under way or was cut short; if it stays so, stop it and launch again", name)
	}
	if charter, err = vote.Open(shown[4:end], v.members()); err != nil {
		return nil, nil, falseKeeper(name, err)
	}
	if canonical, _ := agentrt.CheckName(name); charter.Plan().Name != canonical {
		return nil, nil, falseKeeper(name, fmt.Errorf("it shows the charter of %q", charter.Plan().Name))
	}
	return charter, shown[end:], nil
}

func falseKeeper(name string, cause error) error {
	return fault.New(fault.Conflict, "the keeper of voted agent %q cannot be believed: %v", name, cause)
}

// depositEnd takes the proof of the end to the keeper, trying until the journey expires.
func (j *journey) depositEnd(charter *vote.Charter, rank int) {
	v := j.voter
	pause := time.Duration(rank) * depositStagger
	for wait.Sleep(v.ctx, pause) && j.clock.now().Before(charter.Expires()) && v.depositing.Acquire(v.ctx, 1) == nil {
		err := v.deposit(v.ctx, charter)
		v.depositing.Release(1)
		if err == nil {
			j.carryOn(func(*vote.Journey) { j.entry.Deposited = true })
			return
		}
		log.Debug("the end of a voted journey has yet to reach its keeper", "agent", charter.Plan().Name, "err", err.Error())
		pause = min(max(2*pause, firstRetry), lastRetry)
	}
}

// deposit returns nil once the keeper has the proof, or has no use for it.
func (v *Voter) deposit(ctx context.Context, charter *vote.Charter) error {
	ctx, cancel := context.WithTimeout(ctx, requestWait)
	defer cancel()
	name := charter.Plan().Name
	kept, proof, err := v.consult(ctx, name)
	switch {
	case errors.Is(err, fault.UnknownAgent), errors.Is(err, fault.NotFound), errors.Is(err, fault.AgentLost):
		return nil
	case err != nil || kept.ID() != charter.ID() || len(proof) > 0:
		return err
	}
	s := v.newSurvey(charter)
	if _, err := s.read(ctx); err != nil {
		return err
	}
	_, err = v.cfg.Keepers.Call(ctx, name, append([]byte(keepProof), s.Proof()...))
	return err
}
