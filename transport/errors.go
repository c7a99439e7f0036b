package transport

import "errors"

// Causes that callers can tell apart with [errors.Is].
var (
	ErrBadTicket      = errors.New("invalid ticket")
	ErrWrongSecret    = errors.New("wrong secret: the ticket or the peer belongs to another cluster")
	ErrRevoked        = errors.New("the ticket is revoked: the cluster's secret has changed")
	ErrWeakSecret     = errors.New("the secret is too weak")
	ErrSecretDiffers  = errors.New("wrong secret")
	ErrSecretReplaced = errors.New("the secret is revoked: the cluster's secret has changed")
	ErrWireVersion    = errors.New("no wire version in common")
	ErrUnreachable    = errors.New("peer is unreachable")
	ErrNameTaken      = errors.New("peer name is taken")
	ErrLeft           = errors.New("this peer is no longer a member of the cluster")
	ErrNotMember      = errors.New("not a member of the cluster")
	ErrLastMember     = errors.New("the last member of a cluster cannot leave it")
	ErrTooLarge       = errors.New("too large")
	ErrClosed         = errors.New("transport is closed")
)
