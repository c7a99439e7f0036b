package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func printDot(ctx context.Context, client *httpapi.Client, name string) error {
	trail, err := client.Trail(ctx, name)
	if err != nil {
		return err
	}
	warnUnreachable(trail.Unreachable)
	_, err = fmt.Print(dotGraph(name, trail))
	return err
}

// dotGraph draws the host with a double ring, and a silent peer dashed. Each site's
// newest pointer is solid, and the others, which routing falls back on, are dotted.
func dotGraph(name string, trail node.Trail) string {
	var graph strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&graph, "\t"+format+";\n", args...) }
	line("label=%s", dotString(name))
	line("rankdir=LR")
	for _, silent := range trail.Unreachable {
		line("%s [style=dashed]", dotString(silent))
	}
	for _, site := range trail.Sites {
		shape := "circle"
		if site.Present {
			shape = "doublecircle"
		}
		line("%s [shape=%s]", dotString(site.Site), shape)
		style := "solid"
		for _, p := range site.Loc {
			line("%s -> %s [label=%s, style=%s]", dotString(site.Site), dotString(p.Site), dotString(counterText(p.Epoch, p.Counter)), style)
			style = "dotted"
		}
	}
	return "digraph {\n" + graph.String() + "}\n"
}

// Graphviz expands escapes such as \N and entities such as &amp; inside quotes.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func dotString(text string) string { return `"` + dotEscapes.Replace(printable(text)) + `"` }
