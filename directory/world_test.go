package directory_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// world plays all that surrounds the tables in a transcript: the links, and the
// rules stop_failure and msg_failure.
type world struct {
	n      int
	sites  []*site
	flight []frame
	out    strings.Builder
	fatalf func(format string, args ...any)
}

type site struct {
	directory.Self
	directory.Tables
	name   string
	failed bool
}

type frame struct {
	kind      string
	from, to  *site
	migration directory.Migration
	ack       addmemory.Entry
	inform    addmemory.Memory
}

func (w *world) start(names []string, n int) {
	w.n, w.sites, w.flight = n, nil, nil
	for i, name := range names {
		w.sites = append(w.sites, &site{Self: directory.Self{Site: addmemory.Site(i + 1), N: n}, name: name})
	}
}

func (w *world) site(id addmemory.Site) *site { return w.sites[id-1] }

func (w *world) create(claim directory.Claim, unaware []*site) {
	for _, s := range w.sites {
		if s.Site == claim.Origin {
			s.Create(s.Self, claim)
		} else if !slices.Contains(unaware, s) {
			s.ReceiveInform(s.Self, claim.Initial(w.n))
		}
	}
}

func (w *world) migrate(from, to *site) {
	w.post(frame{kind: "agent", from: from, to: to, migration: from.MigrateAgent(from.Self)})
	w.printSite(from)
}

// sendAcks sends the pending acks that are for the given sites, or all of them.
func (w *world) sendAcks(from *site, only []*site) {
	for _, pending := range from.Ack {
		if to := w.site(pending.Site); only == nil || slices.Contains(only, to) {
			w.post(frame{kind: "ack", from: from, to: to, ack: from.SendAck(from.Self)})
		}
	}
}

func (w *world) post(f frame) {
	if f.from.failed {
		w.fatalf("%s has stopped and can send nothing", f.from.name)
	}
	w.flight = append(w.flight, f)
	w.printf("post %s", w.frameText(f))
}

func (w *world) deliver(f frame) {
	to := f.to
	if to.failed {
		w.printf("msg_failure %s", w.frameText(f))
		return
	}
	before, note := w.tablesText(to), ""
	switch f.kind {
	case "agent":
		if !to.ReceiveAgent(to.Self, f.migration) {
			note = " (a repeat)"
		}
	case "ack":
		to.ReceiveAck(to.Self, f.ack)
		w.flight = append(w.flight, frame{kind: "confirm", from: to, to: f.from, ack: f.ack})
	case "confirm":
		to.ConfirmAck(f.from.Site, f.ack.Counter)
	case "inform":
		to.ReceiveInform(to.Self, f.inform)
	}
	w.printf("receive %s%s", w.frameText(f), note)
	if w.tablesText(to) == before {
		w.printf("  %s: unchanged", to.name)
	} else {
		w.printf("  %s: %s", to.name, w.tablesText(to))
	}
	w.checkInvariants()
}

// settle sends each pending ack once, so it ends even if a site has stopped.
func (w *world) settle() {
	w.deliverAll()
	for _, s := range w.sites {
		if !s.failed {
			w.sendAcks(s, nil)
		}
	}
	w.deliverAll()
}

func (w *world) deliverAll() {
	for len(w.flight) > 0 {
		f := w.flight[0]
		w.flight = w.flight[1:]
		w.deliver(f)
	}
}

// checkInvariants holds whatever a transcript expects, so that regenerating the
// files cannot make a cycle look right.
func (w *world) checkInvariants() {
	for _, s := range w.sites {
		if s.Present && len(s.Loc) > 0 || !s.Present && len(s.Pres) > 0 {
			w.fatalf("only a host has a memory, and it has no pointer, but %s is %s", s.name, w.tablesText(s))
		}
		if len(s.Loc) > w.n || len(s.Pres) > w.n || slices.Concat(s.Loc, s.Pres, s.Ack).Has(s.Site) {
			w.fatalf("%s remembers itself or more than %d sites: %s", s.name, w.n, w.tablesText(s))
		}
		if len(s.Loc.Above(s.Mob)) != len(s.Loc) {
			w.fatalf("%s points backwards: %s", s.name, w.tablesText(s))
		}
	}
}

// route is a path over live sites to a host, by the newest pointers that have one.
func (w *world) route(from *site, visited []string) []string {
	if from.failed || slices.Contains(visited, from.name) {
		return nil
	}
	visited = append(slices.Clone(visited), from.name)
	if from.Present {
		return visited
	}
	for _, pointer := range from.Loc {
		if path := w.route(w.site(pointer.Site), visited); path != nil {
			return path
		}
	}
	return nil
}

func (w *world) printRoutes() {
	for _, s := range w.sites {
		if path := w.route(s, nil); path != nil {
			w.printf("%s", strings.Join(path, " -> "))
		} else if !s.failed {
			w.printf("%s has no route", s.name)
		}
	}
}

func (w *world) printf(format string, args ...any) { fmt.Fprintf(&w.out, format+"\n", args...) }

func (w *world) printTables() {
	for _, s := range w.sites {
		w.printSite(s)
	}
}

func (w *world) printSite(s *site) { w.printf("%s: %s", s.name, w.tablesText(s)) }

// tablesText leaves out the tables that are empty.
func (w *world) tablesText(s *site) string {
	if s.failed {
		return "stopped"
	}
	text := "mob=" + counterText(s.Mob)
	if s.Present {
		text = "host " + text
	}
	for i, table := range []addmemory.Memory{s.Loc, s.Pres, s.Ack} {
		if len(table) > 0 {
			text += " " + []string{"loc", "pres", "ack"}[i] + "=" + w.memoryText(table)
		}
	}
	return text
}

func (w *world) frameText(f frame) string {
	var contents string
	switch f.kind {
	case "ack", "confirm":
		contents = w.entryText(f.ack)
	case "agent":
		contents = w.entryText(f.migration.From) + ", " + w.memoryText(f.migration.Memory)
	case "inform":
		contents = w.memoryText(f.inform)
	}
	return fmt.Sprintf("%s->%s %s(%s)", f.from.name, f.to.name, f.kind, contents)
}

func (w *world) memoryText(m addmemory.Memory) string {
	entries := make([]string, len(m))
	for i, e := range m {
		entries[i] = w.entryText(e)
	}
	return "[" + strings.Join(entries, " ") + "]"
}

func (w *world) entryText(e addmemory.Entry) string {
	return w.site(e.Site).name + "@" + counterText(e.Counter)
}

func counterText(c addmemory.Counter) string {
	if c.Birth <= 1 && c.Epoch == 0 {
		return strconv.FormatUint(c.Moves, 10)
	}
	return c.String()
}
