// Package agentrt is what the author of an agent sees.
//
// An agent is a name, a [Kind] (its code) and a [Briefcase] (its state). It
// handles one [Message] at a time, in a [Step]:
//
//	func cart(step *agentrt.Step, msg agentrt.Message) error {
//		step.Put("last", msg.Body)
//		step.Reply([]byte("ok"))
//		return nil
//	}
//
// All that a step does commits together, or not at all if the handler returns
// an error or panics. After a crash a handler may run again for one message,
// but only one run commits; [Step.ID] makes effects outside the agent safe to
// repeat. A handler that fails while nobody waits is tried again for some minutes,
// unless it returns an error from [Reject].
//
// A handler never waits for another agent. Answers, and refusals of what a step
// asked for, come back as later messages, so calls cannot deadlock.
//
// [Run] executes one step without a cluster, which is how to test a kind.
package agentrt
