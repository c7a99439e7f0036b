package wire

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// This file lists the fields of the protocol packages' own types, which know
// nothing of encoding.

// name is an agent's name. It ends up in keys, where a zero byte would let it
// reach into another name's.
func name(c *codec, f field, v *string) {
	text(c, f, v)
	if c.decoding {
		c.require(len(*v) > 0 && len(*v) <= limit.NameBytes)
		for i := range len(*v) {
			c.require((*v)[i] != 0)
		}
	}
}

func traceparent(c *codec, f field, v *string) {
	text(c, f, v)
	c.require(len(*v) <= limit.TraceparentBytes)
}

func siteFields(c *codec, v *addmemory.Site) { number(c, 1, v) }

func counterFields(c *codec, v *addmemory.Counter) {
	number(c, 1, &v.Birth)
	number(c, 2, &v.Epoch)
	number(c, 3, &v.Moves)
	number(c, 4, &v.Branch)
}

func entryFields(c *codec, v *addmemory.Entry) {
	number(c, 1, &v.Site)
	group(c, 2, &v.Counter, counterFields)
}

// memory is a list that travels: one that a site will add up entry by entry.
func memory(c *codec, f field, v *addmemory.Memory) {
	list(c, f, v, entryFields)
	c.require(len(*v) <= limit.Redundancy+1)
}

func tablesFields(c *codec, v *directory.Tables) {
	flag(c, 1, &v.Present)
	group(c, 2, &v.Mob, counterFields)
	memory(c, 3, &v.Loc)
	memory(c, 5, &v.Pres)
	list(c, 7, &v.Ack, entryFields)
}

func migrationFields(c *codec, v *directory.Migration) {
	group(c, 1, &v.From, entryFields)
	memory(c, 2, &v.Memory)
}

func claimFields(c *codec, v *directory.Claim) {
	number(c, 1, &v.ID)
	number(c, 2, &v.Birth)
	number(c, 3, &v.Origin)
	list(c, 4, &v.Backups, siteFields)
	text(c, 6, &v.Spec)
	c.require(len(v.Backups) <= limit.Redundancy)
}

func tombstoneFields(c *codec, v *directory.Tombstone) {
	number(c, 1, &v.Birth)
	number(c, 2, &v.Site)
	flag(c, 3, &v.Lost)
	flag(c, 4, &v.Cleared)
}

func registrationFields(c *codec, v *directory.Registration) {
	group(c, 1, &v.Born, claimFields)
	list(c, 2, &v.Tombstones, tombstoneFields)
	group(c, 4, &v.Change, levelChangeFields)
}

func ballotFields(c *codec, v *directory.Ballot) {
	number(c, 1, &v.Round)
	number(c, 2, &v.Nonce)
}

func acceptorFields(c *codec, v *directory.Acceptor) {
	group(c, 1, &v.Promised, ballotFields)
	group(c, 2, &v.Accepted, ballotFields)
	group(c, 3, &v.Claim, claimFields)
}

func viewFields(c *codec, v *directory.View) {
	number(c, 1, &v.ID)
	list(c, 2, &v.Members, siteFields)
}

func faultFields(c *codec, v *fault.Error) {
	text(c, 1, &v.Code)
	text(c, 2, &v.Detail)
}

func specFields(c *codec, v *agentrt.Spec) {
	text(c, 1, &v.Kind)
	text(c, 2, &v.On)
	text(c, 3, &v.Protect)
	count(c, 4, &v.Guards)
	count(c, 5, &v.Replicas)
	list(c, 6, &v.Witnesses, func(c *codec, v *string) { text(c, 1, v) })
	flag(c, 8, &v.Optimistic)
}

func streamFields(c *codec, v *router.Stream) {
	number(c, 1, &v.Opened)
	number(c, 2, &v.Nonce)
}

func messageFields(c *codec, v *router.Message) {
	number(c, 1, &v.Seq)
	if !c.lacks(4, v.Op == 0 && !v.Durable && v.Key == "") {
		number(c, 2, &v.Op)
		flag(c, 3, &v.Durable)
		text(c, 4, &v.Key)
	}
	blob(c, 5, &v.Body)
	if !c.lacks(9, v.Fault == nil && v.Due == 0 && v.Traceparent == "" && v.Provenance == nil) {
		optional(c, 6, &v.Fault, faultFields)
		number(c, 7, &v.Due)
		traceparent(c, 8, &v.Traceparent)
		optional(c, 9, &v.Provenance, provenanceFields)
	}
	c.require(v.Seq != 0 && v.Op.Known() && len(v.Key) <= limit.KeyBytes && len(v.Body) <= limit.MessageBytes)
	c.require(v.Op != router.OpSendRefused || v.Fault != nil)
}

// maxFromBytes allows for the refusal of a move, which is from the place that was named.
const maxFromBytes = max(limit.NameBytes, limit.PlaceBytes)

func provenanceFields(c *codec, v *router.Provenance) {
	text(c, 1, &v.StepID)
	text(c, 2, &v.From)
	number(c, 3, &v.Type)
	text(c, 4, &v.AskID)
	c.require(max(len(v.StepID), len(v.AskID)) <= limit.NameBytes && len(v.From) <= maxFromBytes)
}

// modes numbers the routes, which would otherwise be spelt out in every batch.
var modes = [...]router.Mode{router.Failover, router.Simple, router.Flood}

func mode(c *codec, f field, v *router.Mode) {
	var x uint8
	for i, m := range modes {
		if m == *v {
			x = uint8(i)
		}
	}
	number(c, f, &x)
	c.require(int(x) < len(modes))
	if c.decoding && c.err == nil {
		*v = modes[x]
	}
}

func batchFields(c *codec, v *router.Batch) {
	name(c, 1, &v.Name)
	number(c, 2, &v.Birth)
	group(c, 3, &v.Stream, streamFields)
	number(c, 4, &v.Origin)
	text(c, 5, &v.From)
	number(c, 6, &v.Low)
	number(c, 7, &v.Prev)
	list(c, 8, &v.Messages, messageFields)
	number(c, 10, &v.Copy)
	group(c, 11, &v.Known, counterFields)
	group(c, 12, &v.Followed, counterFields)
	number(c, 13, &v.Hops)
	number(c, 14, &v.Lane)
	mode(c, 15, &v.Mode)
	if !c.lacks(20, !v.Probe && !v.Close && len(v.Path) == 0 && !v.Repeat) {
		flag(c, 16, &v.Probe)
		flag(c, 17, &v.Close)
		list(c, 18, &v.Path, siteFields)
		flag(c, 20, &v.Repeat)
	}
	if !c.decoding {
		return
	}
	c.require(v.Lane <= router.Queries && len(v.From) <= maxFromBytes && len(v.Path) <= limit.Hops+1)
	for i := range v.Messages {
		c.require(v.Messages[i].Op.Lane() == v.Lane && (i == 0 || v.Messages[i-1].Seq < v.Messages[i].Seq))
	}
}

func resultFields(c *codec, v *router.Result) {
	number(c, 1, &v.Seq)
	if !c.lacks(4, len(v.Reply) == 0 && v.Fault == nil && !v.ReplyDropped) {
		blob(c, 2, &v.Reply)
		optional(c, 3, &v.Fault, faultFields)
		flag(c, 4, &v.ReplyDropped)
	}
}

func horizonFields(c *codec, v *router.Horizon) {
	number(c, 1, &v.Any)
	number(c, 2, &v.Pinned)
}

func receiptFields(c *codec, v *router.Receipt) {
	group(c, 1, &v.Stream, streamFields)
	list(c, 2, &v.Results, resultFields)
	if !c.lacks(6, v.Status == 0 && v.Through == 0 && v.Horizon == router.Horizon{}) {
		number(c, 4, &v.Status)
		number(c, 5, &v.Through)
		group(c, 6, &v.Horizon, horizonFields)
	}
	number(c, 7, &v.Hops)
	if !c.lacks(13, len(v.Path)+len(v.Inform) == 0 && v.Split == 0 && v.Pause == 0) {
		list(c, 8, &v.Path, siteFields)
		memory(c, 10, &v.Inform)
		number(c, 12, &v.Split)
		duration(c, 13, &v.Pause)
	}
}

func bindingFields(c *codec, v *stream.Binding) {
	group(c, 1, &v.Stream, streamFields)
	number(c, 2, &v.Birth)
	number(c, 3, &v.Last)
	number(c, 4, &v.SealedAt)
	instant(c, 5, &v.Emptied)
	number(c, 6, &v.Claimed)
}

func pendingFields(c *codec, v *stream.Pending) {
	group(c, 1, &v.Message, messageFields)
	mode(c, 2, &v.Mode)
	text(c, 3, &v.Spawn)
	text(c, 4, &v.AskID)
	instant(c, 5, &v.Accepted)
}

func markFields(c *codec, v *stream.Mark) {
	number(c, 1, &v.Seq)
	number(c, 2, &v.Origin)
	instant(c, 3, &v.Used)
	flag(c, 4, &v.Pinned)
	flag(c, 5, &v.Closed)
	number(c, 6, &v.Split)
	instant(c, 7, &v.Failing)
	list(c, 8, &v.Latest, resultFields)
}

func repliesFields(c *codec, v *[]router.Result) {
	list(c, 1, v, resultFields)
	c.require(len(*v) > 0)
}

func keyedFields(c *codec, v *stream.Keyed) {
	digest := v.Digest[:]
	blob(c, 1, &digest)
	if c.decoding {
		copy(v.Digest[:], digest)
	}
	blob(c, 2, &v.Reply)
	instant(c, 3, &v.At)
	flag(c, 4, &v.ReplyDropped)
	flag(c, 5, &v.Void)
}
