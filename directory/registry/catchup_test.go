package registry_test

import (
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
)

func TestHearsayCountsOnlyUntilItIsOutvoted(t *testing.T) {
	for name, test := range map[string]struct {
		// unsure is how many of the registrars are.
		unsure                      int
		vouched, hearsay, forgotten bool
	}{
		"a registrar that is sure vouches":    {vouched: true},
		"nobody vouches":                      {forgotten: true},
		"hearsay against a sure majority":     {unsure: 1, hearsay: true, forgotten: true},
		"hearsay with no sure majority":       {unsure: 2, hearsay: true},
		"not even hearsay, and none are sure": {unsure: 3, forgotten: true},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, 5)
			host := outsiders(c, "x")[0]
			host.Spawn("x", spec)
			entry := host.Synced("x").Entry
			evidence := registry.Evidence{Vouched: test.vouched, Hearsay: test.hearsay, Unsure: registrars(c, "x")[:test.unsure]}
			if forgotten := host.Registry.Reconcile("x", &entry, evidence); forgotten != test.forgotten {
				t.Errorf("forgotten is %t", forgotten)
			}
			if entry.Tables.Present == test.forgotten || entry.Doubted != test.forgotten {
				t.Errorf("an agent stays unless it is forgotten, and is then doubted; the entry is %+v", entry)
			}
		})
	}
}

func TestAMergeTellsAnOlderCopyThatItsAgentHasLeft(t *testing.T) {
	c := newCluster(t, 5)
	source, host := outsiders(c, "x")[0], outsiders(c, "x")[1]
	source.Spawn("x", spec)
	older := source.Synced("x").Entry
	source.Move("x", host)
	c.Settle()
	merge := func(from addmemory.Site) (vouches bool) {
		return source.Registry.Merge(&older, from, c.At(from).Registry.Describe("x", &c.At(from).Synced("x").Entry))
	}
	if byHost, byRegistrar := merge(host.Site), merge(registrars(c, "x")[0]); byHost || !byRegistrar {
		t.Errorf("only a registrar may vouch; the host does: %t, the registrar: %t", byHost, byRegistrar)
	}
	if older.Tables.Present || older.Tables.Loc[0].Site != host.Site {
		t.Errorf("the tables are %+v, want a pointer to %d", older.Tables, host.Site)
	}
}

func TestALapsedAgentStaysSoThroughASecondPass(t *testing.T) {
	c := newCluster(t, 5)
	host := outsiders(c, "x")[0]
	host.Spawn("x", spec)
	entry := host.Synced("x").Entry
	host.Registry.Reconcile("x", &entry, registry.Evidence{})
	host.Registry.Reconcile("x", &entry, registry.Evidence{Again: true})
	if !entry.Lapsed {
		t.Errorf("the entry is %+v", entry)
	}
}
