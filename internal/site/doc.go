// Package site is one peer's whole protocol, as a state machine: [Site.Step]
// takes what has happened, and [Site.Effects] says what to do about it. It
// starts no goroutine and reads no clock, so the node and the simulator run the
// same code. Step any number of inputs before asking for effects: they then
// share frames, runs and one sync.
//
// Inputs only change state and touch the tasks that it concerns. A task (a
// name, an agent, a sender, a spawn, the views) has one method, advance, which
// looks at its state and does whatever is due. Timers, restarts and returning
// links therefore need no code paths of their own: they touch the task.
//
// Whatever leaves the site passes a gate, which holds it until the writes made
// for its name are synced. That one mechanism keeps a receipt behind its step,
// an ack behind its arrival and a vote behind its promise.
package site
