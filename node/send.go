package node

import (
	"bytes"
	"cmp"
	"context"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
)

// Option changes how one message is sent. The zero value changes nothing.
type Option struct {
	key         string
	route       Route
	trace       bool
	delay       time.Duration
	spawn       Spec
	traceparent string
}

// WithKey makes a message safe to send again, from any peer: the agent handles
// the first one with that key, and answers the others with the same reply.
func WithKey(key string) Option { return Option{key: key} }

// WithRoute overrides Config.Route.
func WithRoute(route Route) Option { return Option{route: route} }

// WithTrace fills in Receipt.Path.
func WithTrace() Option { return Option{trace: true} }

// WithTraceparent gives the message a W3C traceparent. It reaches the handler, and
// goes on with whatever that step sends. The empty text, or a malformed one, stands for none.
func WithTraceparent(traceparent string) Option { return Option{traceparent: traceparent} }

// WithDelay has the agent handle the message no sooner than this. It is for Send
// alone. The message waits inside the agent, through moves and restarts, and so
// is not in order with later ones.
func WithDelay(delay time.Duration) Option { return Option{delay: delay} }

// WithKind spawns the agent if there is none: once, however many senders race.
// An agent that exists gets the message whatever its kind.
func WithKind(kind string) Option { return Option{spawn: Spec{Kind: kind}} }

// WithProtect sets the protection of an agent that WithKind spawns.
func WithProtect(level Protection) Option { return Option{spawn: Spec{Protect: level}} }

// Call sends a message to the named agent, wherever it is, and returns its reply.
// After fault.OutcomeUnknown the message may yet take effect: see WithKey.
func (n *Node) Call(ctx context.Context, name string, body []byte, options ...Option) ([]byte, error) {
	receipt, err := n.Go(ctx, name, body, options...).Wait()
	return receipt.Reply, err
}

// Go is Call without the wait. Messages to one agent take effect in the order of
// the calls to Go, so one goroutine can keep thousands in flight. It may block once
// 32,768 calls or 64 MiB are in flight to that agent.
//
// The context's deadline always applies. Cancelling it takes effect in Wait.
func (n *Node) Go(ctx context.Context, name string, body []byte, options ...Option) *Pending {
	if len(options) == 0 {
		return n.start(ctx, name, call{body: bytes.Clone(body)})
	}
	send := message(body, options)
	if send.Delay != 0 {
		refused := &Pending{ctx: ctx}
		refused.fail(fault.New(fault.Invalid, "a delayed message has no reply to wait for; use Send"))
		return refused
	}
	return n.submit(ctx, site.Request{Name: name, Op: send})
}

// Send returns once the message is in this peer's durable outbox. The peer keeps
// sending it, across restarts, until it takes effect or becomes a dead letter.
func (n *Node) Send(ctx context.Context, name string, body []byte, options ...Option) error {
	send := message(body, options)
	send.Async = true
	_, err := n.submit(ctx, site.Request{Name: name, Op: send}).outcome()
	return err
}

func message(body []byte, options []Option) *site.Send {
	send := &site.Send{Body: bytes.Clone(body)}
	for _, option := range options {
		send.Key = cmp.Or(option.key, send.Key)
		send.Route = cmp.Or(option.route, send.Route)
		send.Trace = option.trace || send.Trace
		send.Traceparent = cmp.Or(option.traceparent, send.Traceparent)
		send.Delay = cmp.Or(option.delay, send.Delay)
		send.Spawn.Kind = cmp.Or(option.spawn.Kind, send.Spawn.Kind)
		send.Spawn.Protect = cmp.Or(option.spawn.Protect, send.Spawn.Protect)
	}
	return send
}
