package race

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// narrate is one line of a race's counterexample.
func narrate(site addmemory.Site, in input, before, after *phase, packets []packet) string {
	var what string
	switch in.action {
	case move:
		what = fmt.Sprintf("proposes a move to %d", in.object)
	case receive:
		what = "gets " + packets[in.object].String()
	case receiveSuspecting:
		what = "suspects its host, and gets " + packets[in.object].String()
	default:
		what = map[action]string{
			appendStep: "appends a step", campaign: "campaigns", concede: "concedes",
			stall: "syncs no more", restart: "crashes and restarts",
			timeout: "stops waiting for answers", doubt: "polls its group afresh", advance: "advances",
		}[in.action]
	}
	if s := &after.written; s.Position() != before.written.Position() || s.Promised != before.written.Promised {
		what += fmt.Sprintf("\n    and has %s, promised %s", describeState(s), describeBallot(s.Promised))
	}
	return fmt.Sprintf("site %d %s", site, what)
}

func (p *packet) String() string {
	switch m := p.message.(type) {
	case *protect.Copy:
		return fmt.Sprintf("%d's copy of %s", p.from, describeState(&m.State))
	case *protect.Prepare:
		return fmt.Sprintf("%d's prepare for %s of stay %v", p.from, describeBallot(m.Ballot), m.Position.Stay)
	case *protect.Status:
		return fmt.Sprintf("%d's status: %s, promised %s", p.from, describePosition(m.Position), describeBallot(m.Promised))
	}
	switch {
	case p.update != nil:
		return fmt.Sprintf("%d's update to %s", p.from, describeVersion(p.update.Version))
	case p.answer == nil:
		return fmt.Sprintf("a pointer to stay %v", p.pointer)
	case p.answer.votes:
		return fmt.Sprintf("%d's vote for %s", p.from, describeVersion(p.answer.version))
	default:
		return fmt.Sprintf("%d's refusal of %s", p.from, describeVersion(p.answer.version))
	}
}

func describeState(s *protect.State) string {
	if s.Next == nil {
		return describePosition(s.Position())
	}
	return fmt.Sprintf("%s, closed by %v on %d", describePosition(s.Position()), s.Next.Counter, s.Next.Host)
}

func describePosition(p protect.Position) string {
	return fmt.Sprintf("stay %v at v%d under %s", p.Stay, p.Version.Seq, describeBallot(p.Accepted))
}

func describeBallot(b protect.Ballot) string { return fmt.Sprintf("ballot %d/%d", b.Round, b.Site) }

// describeVersion includes the low bits of the branch, which tell rival takeovers apart.
func describeVersion(v protect.Version) string {
	return fmt.Sprintf("v%d@%v/%d", v.Seq, v.Author, uint8(v.Author.Branch))
}
