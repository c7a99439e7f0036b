package directory_test

import (
	"flag"
	"log"
	"slices"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// TestMain makes a run repeatable. Pass -rapid.seed for other cases.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000"} {
		if err := flag.Set(name, value); err != nil {
			log.Fatal(err)
		}
	}
	m.Run()
}

// TestTranscripts runs the files in testdata. To regenerate their output, run
//
//	go test ./directory -run Transcripts -rewrite
//
// and read the diff. The commands are
//
//	start sites=(a,b) n=N               a cluster in which no site has an entry
//	create origin=a backups=(b)         the initial configuration; also birth=B,
//	                                    and unaware=(c) for sites that miss it
//	migrate_agent from=a to=b           put the agent in flight
//	send_ack from=a [to=b]              put one, or all, pending acks in flight
//	inform from=a to=b                  put the host's inform in flight
//	deliver KIND from=a to=b            the oldest such frame arrives
//	lose KIND from=a to=b               ... is lost
//	repeat KIND from=a to=b             ... is doubled
//	refuse from=a to=b                  the agent in flight returns to its source
//	stop_failure site=a                 a site stops for good
//	end birth=B sites=(a,b)             these sites learn that the agent is over
//	settle                              send all pending acks, deliver all frames
//	walk path=(a,b,c)                   migrate along the path, settling each time
//	tables                              print every site's tables
//	routes                              print a live path from each site to the host
//
// KIND is agent, ack, confirm or inform. An entry prints as site@counter, and a
// counter as its moves alone while birth is 1 and epoch is 0.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		w := &world{}
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			w.out.Reset()
			command{t, d, w}.run()
			if w.out.Len() == 0 {
				return "ok"
			}
			return w.out.String()
		})
	})
}

type command struct {
	t *testing.T
	d *datadriven.TestData
	w *world
}

func (c command) run() {
	w := c.w
	w.fatalf = func(format string, args ...any) { c.d.Fatalf(c.t, format, args...) }
	switch c.d.Cmd {
	case "start":
		var names []string
		c.d.ScanArgs(c.t, "sites", &names)
		w.start(names, int(c.number("n")))
	case "create":
		claim := directory.Claim{Birth: max(c.number("birth"), 1), Origin: c.site("origin").Site}
		for _, backup := range c.sites("backups") {
			claim.Backups = append(claim.Backups, backup.Site)
		}
		w.create(claim, c.sites("unaware"))
		w.printTables()
	case "migrate_agent":
		w.migrate(c.site("from"), c.site("to"))
	case "send_ack":
		w.sendAcks(c.site("from"), c.sites("to"))
	case "inform":
		from := c.site("from")
		w.post(frame{kind: "inform", from: from, to: c.site("to"), inform: from.Inform(from.Self)})
	case "deliver":
		w.deliver(c.take(c.d.CmdArgs[0].Key))
	case "lose":
		w.printf("lost %s", w.frameText(c.take(c.d.CmdArgs[0].Key)))
	case "repeat":
		f := c.take(c.d.CmdArgs[0].Key)
		w.flight = append(w.flight, f, f)
	case "refuse":
		f := c.take("agent")
		f.from.Return(f.migration)
		w.printSite(f.from)
	case "stop_failure":
		c.site("site").failed = true
	case "end":
		for _, s := range c.sites("sites") {
			s.End(c.number("birth"))
			w.printSite(s)
		}
	case "settle":
		w.settle()
	case "walk":
		path := c.sites("path")
		for i, to := range path[1:] {
			w.migrate(path[i], to)
			w.settle()
		}
		w.out.Reset()
		w.printTables()
	case "tables":
		w.printTables()
	case "routes":
		w.printRoutes()
	default:
		w.fatalf("unknown command %q", c.d.Cmd)
	}
	w.checkInvariants()
}

func (c command) number(key string) (n uint64) {
	c.d.MaybeScanArgs(c.t, key, &n)
	return n
}

func (c command) sites(key string) (sites []*site) {
	arg, _ := c.d.Arg(key)
	for _, name := range arg.Vals {
		i := slices.IndexFunc(c.w.sites, func(s *site) bool { return s.name == name })
		if i < 0 {
			c.w.fatalf("unknown site %q", name)
		}
		sites = append(sites, c.w.site(addmemory.Site(i+1)))
	}
	return sites
}

func (c command) site(key string) *site {
	sites := c.sites(key)
	if len(sites) != 1 {
		c.w.fatalf("%s must name one site", key)
	}
	return sites[0]
}

// take removes the oldest frame of a kind from the link that the command names.
func (c command) take(kind string) frame {
	from, to := c.site("from"), c.site("to")
	i := slices.IndexFunc(c.w.flight, func(f frame) bool { return f.kind == kind && f.from == from && f.to == to })
	if i < 0 {
		c.w.fatalf("no %s is in flight from %s to %s", kind, from.name, to.name)
	}
	f := c.w.flight[i]
	c.w.flight = slices.Delete(c.w.flight, i, i+1)
	return f
}
