package kinds

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// A mailbox keeps each message in a folder named by its sequence number, as the
// sender's name, a zero byte and the body. These folders bound that range.
const (
	lastFolder    = "last"
	removedFolder = "removed"
)

// Mail is one message in a mailbox.
type Mail struct {
	Seq  uint64
	From string
	Body []byte
}

func mailbox(step *agentrt.Step, msg agentrt.Message) error {
	seq := strconv.AppendInt(nil, number(step.Get(lastFolder))+1, 10)
	step.Put(string(seq), slices.Concat([]byte(msg.From), []byte{0}, msg.Body))
	step.Put(lastFolder, seq)
	step.Reply(seq)
	return nil
}

// ReadMail returns a page of at most count messages that follow after, and
// whether more remain.
func ReadMail(briefcase *agentrt.Briefcase, after uint64, count int) (page []Mail, more bool) {
	last := uint64(number(briefcase.Get(lastFolder)))
	seq := max(after, uint64(number(briefcase.Get(removedFolder))))
	count = min(count, limit.PageMessages)
	for size := 0; seq < last && len(page) < count && size < limit.PageBytes; {
		seq++
		folder := briefcase.Get(strconv.FormatUint(seq, 10))
		from, body, _ := bytes.Cut(folder, []byte{0})
		page = append(page, Mail{Seq: seq, From: string(from), Body: body})
		size += len(folder)
	}
	return page, seq < last
}

// TrimMail is the step that removes a mailbox's messages up to through.
func TrimMail(through uint64) agentrt.Kind {
	return func(step *agentrt.Step, _ agentrt.Message) error {
		removed := uint64(number(step.Get(removedFolder)))
		for end := min(through, uint64(number(step.Get(lastFolder)))); removed < end; {
			removed++
			step.Delete(strconv.FormatUint(removed, 10))
		}
		step.Put(removedFolder, strconv.AppendUint(nil, removed, 10))
		return nil
	}
}
