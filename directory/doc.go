// Package directory tracks where a mobile agent is, after Moreau's "A
// Fault-Tolerant Directory Service for Mobile Agents based on Forwarding
// Pointers". An agent remembers its last N sites and acknowledges each arrival
// to all of them, so every site has a path to it after N-1 others have failed.
//
// [Tables] is what one site keeps for one name, and its methods are the rules
// of the paper's figure 5.2. The two remaining rules, stop_failure and
// msg_failure, are what the world does to a site: it stops calling these
// methods, and what is sent to it is lost.
//
// The paper gives every site a table when an agent is created. Here a site
// without one asks the name's [Registrars], who also decide, through
// [Acceptor] and [Proposal], which of several spawns gets the name.
//
// Nothing here does I/O. After a rule has run, its caller must
//
//  1. make the changed state durable, and only then
//  2. send what the rule returned, or confirm what it consumed, and
//  3. repeat each [Migration] and each pending ack until it is confirmed.
//
// docs/directory.md says where the rules differ from the paper's, and why.
package directory
