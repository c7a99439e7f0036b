package site

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/members"
)

// Disk reports a change in what is wrong with this site's disk. The driver must announce it
// too, as a wire.Disk, and repeat that every disks.Interval while anything is wrong.
type Disk members.Disk

func (in Disk) apply(s *Site) { s.disks.SetOwn(members.Disk(in)) }

// Disks has the sites, this one included, whose disks have something wrong. It never changes.
func (s *Site) Disks() map[addmemory.Site]members.Disk { return s.roster.Disks() }

// roomChanged lets the groups that the site is in do without it, or take it back.
func (s *Site) roomChanged(site addmemory.Site) {
	s.census.review()
	if site != s.engine.Self.Site {
		s.alarms.rewind()
		s.rescan.repairLater()
	}
	s.reconsider(site)
}
