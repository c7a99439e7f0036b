// Package vote is the protocol of a voted journey, as a pure state machine: it does no
// I/O, and has no goroutine, clock or randomness.
//
// A source signs a [Charter]. The plan's steps become stages, in the plan's order. Each
// of a stage's 2k+1 electors runs the step and signs a forward: the digest of the state
// that it leaves. The stage's jury, which is the last electorate that had a majority,
// then signs one verdict: the result that a majority has forwarded, or that the stage
// has lapsed. The forwards and the jury's votes make a link. An elector runs a stage
// only when it has the state and every link back to the charter.
//
// The jury is there because a time limit races with a slow majority, and something must
// choose. The stage's own electors cannot, since they may be the dead.
//
// # Promises
//
// While at most k of a stage's electors lie, its verdict is their honest result or a
// lapse. While at most k of its jurors lie, it lapses only if an honest juror has run
// out of time, has seen that no majority can form, or has the source's order to stop.
// It has two verdicts only if that has happened and a juror has also signed both ways
// in one round. No protocol can exclude that with 2k+1 jurors and no bound on delay.
// A verdict comes once a majority of the jury is honest and can talk.
//
// # The driver
//
// A peer has one [Journey] for each charter that names it.
//
//  1. For a request, [Decode] it and find its journey, by [Restore] if need be. If there
//     is none, and the request has a charter, [Open] it and [Join]; without one, answer
//     [Unknown]. Then call [Journey.Serve]. The transport vouches for the sender's ID.
//  2. After Join, Restore and every method, and at [Effects.Wake], call [Journey.Ready].
//     Commit its writes atomically, and sync them before its other effects and before
//     the answer leaves. If that fails, drop the Journey.
//  3. Pass the answer to a [Send] to [Journey.Answered].
//  4. For a [Run], call [agentrt.Run], have the place hold the changes durably under
//     the step's ID, and then call [Journey.Ran]. A crash before the next writes repeats
//     the Run, and the place must then drop what it held. Only one run is ever signed.
//  5. For a [Settle], have the place commit or undo those changes, trying until it has,
//     and then call [Journey.Settled].
//  6. Keep the records until [Effects.Expired]. From then on Join refuses the charter,
//     provided that the clock is not set back: remember the latest expiry so deleted.
//     Bound the journeys that one source may have kept.
//
// Any peer launches, reads and stops a journey with a [Reader].
package vote
