// Package restore keeps an older copy of a site's store from undoing what has happened since.
//
// A site cannot tell a restart from a restore. So it reports how far its store has got to a
// few other members, its watchers, and asks them at each start. A [Monitor] owns that
// progress, what this site remembers of the others', and the hold. Its inputs are commits,
// the watchers' frames, and the state of the links.
//
// Its invariant is that a site acts on its store only when no watcher that has answered
// remembers a later one.
//
// A start, by file:
//
//  1. monitor.go asks the watchers. [Monitor.Holding] is true until one that remembers the site
//     has answered, or all have answered or left. Meanwhile package site keeps its inputs in
//     a backlog, and absence.go tells the others not to wait for it.
//  2. If a watcher remembers more than the store has, the hold goes on. catchup.go merges
//     every other member's records into the site's own, and then ends it.
//  3. monitor.go reports the progress from then on, and farewell.go says at a clean stop
//     whether anything would be lost with the site.
package restore
