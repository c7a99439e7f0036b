// Package transport moves opaque frames between the members of a cluster over
// libp2p, tells which of them are alive, and keeps the list of who they are.
//
// # Contract
//
// A frame may be lost. Frames may be reordered between the two lanes (small
// frames and bulk) and between sessions. A frame is never corrupted, cut short
// or repeated, and within one lane of one session frames arrive in the order
// they were sent.
//
// [Handler.Link] reports each new session, which is the moment to resend what
// is unconfirmed. A frame dropped at a full queue has no such event, so callers
// also resend on a timer.
//
// A member is presumed alive until shown otherwise. Suspicion can be wrong; all
// that follows from it here is that frames for the suspect are dropped until it
// answers again.
//
// Members are trusted not to lie. Anyone else gets nothing: every stream, those
// of gossipsub included, opens with a hello in which both ends prove that they
// know the cluster's key. Past that, a peer that is not in the roster must also
// prove the cluster's secret, which can be replaced (rotation.go).
//
// # Structure
//
// A peer has one link for each other member (link.go). A link in use holds a
// session (session.go): three streams that this peer opened on one connection.
// It listens to the other's heartbeats on the first (heartbeat.go) and writes
// frames to the other two (lane.go). The other peer has a session of its own
// for the opposite direction, so the two never have to agree on who dials.
// Which links stay open without traffic is decided in topology.go.
//
// The connection is direct if it can be, and otherwise a circuit through another
// member (route.go). Every member is such a relay (relay.go).
//
// The roster (roster.go) is a set of records that merge in any order to the
// same result. Changes spread by gossip (gossip.go), and because gossip can be
// lost, heartbeats carry a digest that prompts an exchange (membership.go).
//
// A peer without a cluster joins one with a ticket (join.go), or asks its seeds (poll.go) and
// then joins or founds one (candidate.go). Seeds and tickets also lead a member back to others
// that have moved (reunion.go).
//
// Every bound is in limits.go or [Timing]. docs/cluster.md is the manual.
package transport
