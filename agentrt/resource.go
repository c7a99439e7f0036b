package agentrt

import "context"

// Store is the resource that every peer has: keys with small values. Its requests are
// "get KEY", "put KEY VALUE" and "add KEY N", and each replies with the key's value.
const Store = "store"

// Resource is something at one peer, such as a database, that visiting agents
// change through Step.Use. Its changes take effect if and only if their step commits.
// Its methods may be called at the same time for different transactions.
type Resource interface {
	// Prepare runs a request, and holds its changes so that Commit cannot fail for
	// good, even after a crash. One step may call it several times. If it returns an
	// error, that request must have changed nothing. An error that matches
	// fault.Conflict has a journey try again later.
	Prepare(ctx context.Context, tx Transaction, request []byte) (reply []byte, err error)
	// Commit makes the held changes final, and Abort undoes them. One of the two is
	// called until it returns nil, and perhaps again. Both must return nil for a
	// transaction that they do not know.
	Commit(ctx context.Context, tx Transaction) error
	Abort(ctx context.Context, tx Transaction) error
}

// Transaction is one run of one step, as a resource sees it.
type Transaction struct {
	// ID differs for each run.
	ID string
	// Step is Step.ID, which is the same for every run at every peer. Places that
	// share one back end use it to drop a repeat.
	Step  string
	Agent string
}
