// Package router takes messages along forwarding pointers to a moving agent. It has the
// two routers of the directory's paper: [Simple], which follows the newest pointer, and
// [Flood], which follows them all. [Failover] is ours, and the default: it follows the
// newest pointer whose site is alive.
//
// A [Forwarder] owns the copies that one site keeps of batches for one name: those that
// have nowhere to go yet, and those of a flood that await confirmation. Its inputs are
// batches, confirmations, clears, and news from the directory. It does no I/O, and stores
// nothing. With each [Batch] it does one of four things:
//
//   - It delivers it, if the agent is here.
//   - It forwards it, along the pointers that [NextHops] picks.
//   - It holds it, while the agent is in transit or the one pointer's site is down.
//   - It reports a dead end to the sender.
//
// A flood's copy is kept until every next site has confirmed it (copies.go). When its
// sender has the receipt, it sends a clear along the same pointers, which frees the rest.
//
// Its invariant is that a batch only takes a pointer newer than the last that it took, so
// it cannot loop. A router may drop any batch. Only the two ends of a stream, in package
// stream, matter for a message to take effect once and in order. Package sender drives
// the sending end.
package router
