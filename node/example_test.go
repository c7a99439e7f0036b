package node_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/node"
)

func cart(step *agentrt.Step, msg agentrt.Message) error {
	items := fmt.Appendf(step.Get("items"), " %s", msg.Body)
	step.Put("items", items)
	step.Reply(fmt.Appendf(nil, "%s:%s", step.Peer(), items))
	return nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// An agent keeps its name and its state when it moves.
func Example() {
	ctx, kinds := context.Background(), agentrt.Kinds{"cart": cart}
	dir := must(os.MkdirTemp("", "fpnode-example-"))
	defer func() { _ = os.RemoveAll(dir) }()

	athens := must(node.Start(ctx, node.Config{Dir: filepath.Join(dir, "a"), Name: "athens", Kinds: kinds}))
	defer func() { _ = athens.Close() }()
	berlin := must(node.Start(ctx, node.Config{Dir: filepath.Join(dir, "b"), Name: "berlin", Kinds: kinds, Join: athens.Ticket()}))
	defer func() { _ = berlin.Close() }()

	must(athens.Spawn(ctx, "cart/42", node.Spec{Kind: "cart"}))
	fmt.Printf("%s\n", must(athens.Call(ctx, "cart/42", []byte("apples"))))
	must(athens.Move(ctx, "cart/42", "berlin"))
	fmt.Printf("%s\n", must(athens.Call(ctx, "cart/42", []byte("pears"))))
	// Output:
	// athens: apples
	// berlin: apples pears
}

// One goroutine keeps many messages in flight. They take effect in order.
func ExampleNode_Go() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "fpnode-example-"))
	defer func() { _ = os.RemoveAll(dir) }()
	n := must(node.Start(ctx, node.Config{Dir: dir}))
	defer func() { _ = n.Close() }()
	must(n.Spawn(ctx, "total", node.Spec{Kind: "counter"}))

	var inFlight []*node.Pending
	for _, amount := range []string{"1", "10", "100"} {
		inFlight = append(inFlight, n.Go(ctx, "total", []byte(amount)))
	}
	for _, message := range inFlight {
		fmt.Printf("%s\n", must(message.Wait()).Reply)
	}
	// Output:
	// 1
	// 11
	// 111
}
