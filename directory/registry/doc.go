// Package registry runs the rules of package directory at one site, and adds what the
// paper leaves out: names, and members that come and go.
//
// An [Entry] owns all that the site stores and knows of where one name's agent is: its
// tables, its registration, and its votes. Nothing else writes them. The [Registry] owns
// what all names share, which is the views of the membership. The inputs are frames from
// other sites, and the word of this site's other parts that an agent has come or gone.
//
// The invariants are the directory's (see package spec), and one more: a name is granted
// to one birth at a time. Each name has 2N-1 registrars, and any decision about it needs
// a majority of them in every view that may still count.
//
// A name's life, by file:
//
//   - proposer.go bids for it. ballot.go decides between rivals, by Paxos among the name's
//     registrars, whose side is acceptor.go.
//   - publish.go starts the agent, and tells the registrars of each birth, stay and end.
//   - stays.go applies the rules as the agent comes and goes, and acks.go has each move's acks.
//   - lookup.go asks the registrars, for a site that has no pointer.
//   - search.go asks every member, when no pointer leads anywhere.
//   - forks.go makes the two sides of a guarded agent's fork meet.
//   - expiry.go erases an entry that is no longer needed.
//   - views.go follows the members, and handover.go gives new registrars their records.
//   - catchup.go mends an entry from an older copy of the store.
package registry
