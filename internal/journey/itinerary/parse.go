package itinerary

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

var protections = []string{string(agentrt.Memory), string(agentrt.Disk), string(agentrt.Guarded), string(agentrt.Quorum), string(agentrt.Voted)}

// Parse reads an itinerary in YAML or JSON, and checks it against the cluster's
// members, dead or alive. An error is a *fault.Error whose detail starts with a line.
func Parse(file []byte, peers []Peer) (Plan, error) {
	text, err := plainText(file)
	if err != nil {
		return Plan{}, err
	}
	root, err := readTree(text)
	if err != nil {
		return Plan{}, err
	}
	fields, err := readFields(root, "an itinerary", "name", "kind", "protect", "home", "backup_every", "steps")
	if err != nil {
		return Plan{}, err
	}
	var plan Plan
	if err := plan.readAgent(fields); err != nil {
		return Plan{}, err
	}
	if err := plan.readHome(fields["home"], fields["backup_every"]); err != nil {
		return Plan{}, err
	}
	if err := plan.readSteps(fields["steps"], newCluster(peers)); err != nil {
		return Plan{}, err
	}
	return plan, nil
}

// agentName is empty if the field is.
func (f field) agentName() (string, error) {
	word, err := f.word()
	if err != nil || word == "" {
		return "", err
	}
	name, wrong := agentrt.CheckName(word)
	if wrong != nil {
		return "", invalid(f.line, "%s", fault.Of(wrong).Detail)
	}
	return name, nil
}

func (p *Plan) readAgent(fields map[string]field) (err error) {
	if p.Name, err = fields["name"].agentName(); err != nil {
		return err
	}
	if p.Name == "" {
		return invalid(fields["name"].line, "the itinerary needs a name, which becomes its agent's")
	}

	kind, err := fields["kind"].word()
	if err != nil {
		return err
	}
	p.Kind = cmp.Or(kind, "courier")
	if len(p.Kind) > limit.NameBytes {
		return invalid(fields["kind"].line, "a kind is named in at most %d bytes, not %d", limit.NameBytes, len(kind))
	}

	protect, err := fields["protect"].word()
	if err != nil {
		return err
	}
	p.Protect = cmp.Or(agentrt.Protection(strings.ToLower(protect)), agentrt.Disk)
	if !slices.Contains(protections, string(p.Protect)) {
		return invalid(fields["protect"].line, "there is no protection level %.64q; %s", protect,
			suggest(protect, protections, "use one of "+strings.Join(protections, ", ")))
	}
	return nil
}

func (p *Plan) readHome(home, every field) (err error) {
	switch p.Home, err = home.agentName(); {
	case err != nil:
	case p.Home == p.Name:
		err = invalid(home.line, "the home is another agent, so it cannot also be named %q", p.Name)
	case p.Home == "" && every.given():
		err = invalid(every.line, "backup_every needs a home to send the backups to")
	case every.given():
		p.BackupEvery, err = every.count(limit.ItinerarySteps)
	case p.Home != "":
		p.BackupEvery = 1
	}
	return err
}

// writtenStep is a step with the lines that later checks may have to name.
type writtenStep struct {
	Step
	line  int
	after []value
}

func (p *Plan) readSteps(f field, peers cluster) error {
	items, most := f.value.each(), limit.ItinerarySteps
	if p.Protect == agentrt.Voted {
		most = limit.VotedSteps
	}
	if len(items) == 0 {
		return invalid(f.line, "the itinerary needs steps: a list of at least one")
	}
	if len(items) > most {
		return refuse(fault.TooLarge, items[most].line, "a %s itinerary has at most %d steps, not %d", p.Protect, most, len(items))
	}
	written := make([]writtenStep, len(items))
	lines := map[string]int{}
	for i, item := range items {
		step, err := readStep(item, peers, p.Protect)
		if err != nil {
			return err
		}
		if first, found := lines[step.ID]; found {
			return invalid(step.line, "the step on line %d already has the ID %q", first, step.ID)
		}
		written[i], lines[step.ID] = step, step.line
	}
	for _, step := range written {
		named := map[string]bool{}
		for _, earlier := range step.after {
			if _, found := lines[earlier.text]; !found {
				return unknownStep(step.ID, earlier, written)
			}
			if !named[earlier.text] {
				named[earlier.text], step.After = true, append(step.After, earlier.text)
			}
		}
		p.Steps = append(p.Steps, step.Step)
	}
	if cycle := p.cycle(); cycle != nil {
		return cycleError(cycle, written)
	}
	return nil
}

func readStep(v value, peers cluster, protect agentrt.Protection) (s writtenStep, err error) {
	fields, err := readFields(v, "a step", "id", "at", "after", "optional", "timeout", "message")
	if err != nil {
		return s, err
	}
	if s.ID, err = fields["id"].word(); err != nil {
		return s, err
	}
	s.ID, s.line = norm.NFC.String(s.ID), fields["id"].line
	if s.ID == "" || len(s.ID) > limit.NameBytes || strings.ContainsFunc(s.ID, unicode.IsControl) {
		return s, invalid(s.line, "a step needs an id: 1 to %d bytes without control characters", limit.NameBytes)
	}
	if s.At, err = peers.places(fields["at"], s.ID, protect == agentrt.Voted); err != nil {
		return s, err
	}
	if s.after, err = fields["after"].words(); err != nil {
		return s, err
	}
	for i := range s.after {
		s.after[i].text = norm.NFC.String(s.after[i].text)
	}
	if s.Optional, err = fields["optional"].flag(); err != nil {
		return s, err
	}
	if s.Timeout, err = fields["timeout"].timeout(); err != nil {
		return s, err
	}
	s.Message, err = fields["message"].text()
	return s, err
}

const listHint = "write several as a list, as in [a, b]"

func unknownStep(id string, wanted value, steps []writtenStep) error {
	var others []string
	for _, step := range steps {
		if step.ID != id {
			others = append(others, step.ID)
		}
	}
	hint := suggest(wanted.text, others, "name another step's id")
	if strings.Contains(wanted.text, ",") {
		hint = listHint
	}
	return invalid(wanted.line, "step %q comes after %.64q, and there is no such step; %s", id, wanted.text, hint)
}

// cycleError names the line on which the cycle's first step waits for its second.
func cycleError(cycle []int, steps []writtenStep) error {
	const shown = 12
	var ids []string
	for _, i := range cycle[:min(len(cycle), shown)] {
		ids = append(ids, strconv.Quote(steps[i].ID))
	}
	if len(cycle) > shown {
		ids = append(ids, strconv.Itoa(len(cycle)-shown)+" more")
	}
	first, second := steps[cycle[0]], steps[cycle[1%len(cycle)]]
	edge := slices.IndexFunc(first.after, func(v value) bool { return v.text == second.ID })
	return invalid(first.after[edge].line, "the steps form a cycle, so none can start: %s after %s", strings.Join(ids, " after "), ids[0])
}
