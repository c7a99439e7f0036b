package members

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
)

// Disk is what is wrong with a site's disk. Zero is nothing.
type Disk struct {
	// Stalled is set while it finishes nothing. Other sites then take the site for down.
	Stalled bool
	// Full is set while it takes no new data. Exhausted is set as well once it is so near
	// its end that not even what is stored there should grow.
	Full, Exhausted bool
}

// Disk is the last word on a site's disk.
func (r *Roster) Disk(site addmemory.Site) Disk { return r.disks[site] }

// Disks has every site with something wrong. It is never changed, only replaced.
func (r *Roster) Disks() map[addmemory.Site]Disk { return r.disks }

// SetDisks replaces that.
func (r *Roster) SetDisks(disks map[addmemory.Site]Disk) { r.disks = disks }

// Full reports whether a site takes no new data.
func (r *Roster) Full(site addmemory.Site) bool { return r.disks[site].Full }

// NoRoom is the error for new data that a site's disk cannot take.
func (r *Roster) NoRoom(site addmemory.Site) *fault.Error { return NoRoom(r.Name(site)) }

// NoRoom is the error for new data that a peer's disk cannot take.
func NoRoom(peer string) *fault.Error {
	return fault.New(fault.DiskFull, "the disk of peer %s is nearly full, so it takes no new data; free some space there, or trim, stop or move its agents", peer)
}

// Cramped is one of the sites that is full, if fewer than so many are alive and have room.
// Otherwise it is zero.
func (r *Roster) Cramped(sites []addmemory.Site, needed int) addmemory.Site {
	var full addmemory.Site
	for _, site := range sites {
		switch {
		case r.Down(site):
		case r.Full(site):
			full = site
		default:
			needed--
		}
	}
	if needed <= 0 {
		return 0
	}
	return full
}

// roomyFirst moves the sites that are full to the end.
func (r *Roster) roomyFirst(sites []addmemory.Site) []addmemory.Site {
	full := slices.DeleteFunc(slices.Clone(sites), func(site addmemory.Site) bool { return !r.Full(site) })
	return append(slices.DeleteFunc(sites, r.Full), full...)
}
