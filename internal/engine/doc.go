// Package engine is what every part of a site runs on: its clocks, its source of
// chance, its schedule and its commits. It starts no goroutine and reads no clock.
//
// It owns the tasks that are due, the writes of the next commit, and the outputs that
// wait for a commit. Its inputs are the time, and the word that a commit is synced.
//
// An input to a part only changes state and touches the tasks that it concerns. A
// [Task] has one method, Advance, which looks at its state and does whatever is due.
// Timers, restarts and returning links therefore need no code of their own: they touch
// the task.
//
// Its invariant is that nothing leaves the site before the writes that it reveals are
// synced. Each output names a [Gate], and waits until that opens. This one mechanism
// keeps a receipt behind its step, an ack behind its arrival and a vote behind its
// promise.
//
// One turn of a site is:
//
//  1. [Engine.SetClock], and then any number of inputs to the parts.
//  2. [Engine.Advance] runs the tasks, and lets out what waits for nothing.
//  3. [Engine.Commit] gives the next writes, unless a commit is under way.
//  4. [Engine.TakeOutputs] gives the frames and results, and [Engine.NextWake] the time
//     of the next turn.
//
// When the driver has synced the commit it calls [Engine.Synced], and takes another turn.
package engine
