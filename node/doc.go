// Package node runs one peer of an fpnode cluster inside a Go program.
//
//	n, err := node.Start(ctx, node.Config{Dir: dir, Join: ticket, Kinds: agentrt.Kinds{"cart": cart}})
//	defer n.Close()
//	_, err = n.Spawn(ctx, "cart/42", node.Spec{Kind: "cart"})
//	reply, err := n.Call(ctx, "cart/42", []byte("apples"))
//	_, err = n.Move(ctx, "cart/42", "berlin")
//
// Any peer serves any agent. A [Node] is safe for concurrent use, and several
// can live in one process.
//
// A call waits until its context ends: [DefaultWait] if that has no deadline,
// and never longer than [MaxWait]. Its error matches a code of package fault
// under errors.Is, and the context's error too if that ended the wait. Bodies
// are copied on the way in and out, so the caller's stay its own.
package node
