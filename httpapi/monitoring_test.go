package httpapi

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func (p *peer) read(line string) string {
	p.Helper()
	r := p.request(line, nil)
	body, err := io.ReadAll(r.body)
	if err != nil || r.status != http.StatusOK {
		p.Fatalf("%s = %d %s, %v", line, r.status, body, err)
	}
	return string(body)
}

func (p *peer) wantMetrics(lines ...string) {
	p.Helper()
	scrape := p.read("GET /metrics")
	for _, line := range lines {
		if !strings.Contains(scrape, "\nfpnode_"+line+"\n") {
			name, _, _ := strings.Cut(line, " ")
			p.Errorf("want %s, got %q", line, regexp.MustCompile("\nfpnode_"+regexp.QuoteMeta(name)+" .*").FindString(scrape))
		}
	}
	if strings.Contains(scrape, "private") {
		p.Errorf("the metrics name an agent:\n%s", scrape)
	}
}

func TestMetricsCountWhatHappened(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	a.spawn("private", "counter")
	a.want("POST /v1/agents/private/messages", "1", 200, "1")
	_, err := a.client.Move(t.Context(), "private", "b")
	check(t, err)
	a.want("POST /v1/agents/private/messages", "1", 200, "2")
	a.wantProblem("a bad message", a.request("POST /v1/agents/private/messages", strings.NewReader("x")), 422, fault.HandlerFailed, "private")
	c := startPeer(t, "c", a.node.Ticket())
	_, err = b.client.Spawn(t.Context(), "private-too", node.Spec{Kind: "echo", Protect: node.Guarded})
	check(t, err)
	// Two peers cannot hold two guards beside the host.
	check(t, c.node.Close())
	for poll, giveUp := time.Tick(2*time.Millisecond), time.Now().Add(node.DefaultWait); time.Now().Before(giveUp); <-poll {
		if strings.Contains(a.read("GET /metrics"), `"suspect"} 1`) && strings.Contains(b.read("GET /metrics"), "\nfpnode_agents_short_of_replicas 1") {
			break
		}
	}

	a.wantMetrics("deliveries_total 2", `delivery_failures_total{code="handler_failed"} 1`, "delivery_duration_seconds_count 2",
		`delivery_hops_bucket{le="0"} 1`, `delivery_hops_bucket{le="1"} 2`, `moves_total{direction="out"} 1`,
		`peers{state="alive"} 2`, `queued_messages{queue="outbox"} 0`, "agents_short_of_replicas 0")
	b.wantMetrics("deliveries_total 0", "steps_total 2", `moves_total{direction="in"} 1`,
		`agents{protect="disk"} 1`, `agents{protect="guarded"} 1`, "agents_short_of_replicas 1")
}

func TestMetricsAreWellFormedAndDocumented(t *testing.T) {
	t.Parallel()
	scrape := startPeer(t, "a", "").read("GET /metrics")
	problems, err := promlint.New(strings.NewReader(scrape)).Lint()
	if err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}
	manual, err := os.ReadFile("../docs/monitoring.md")
	check(t, err)
	_, manual, _ = bytes.Cut(manual, []byte("## Metrics"))
	var documented, served []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(fpnode_\\w+)").FindAllSubmatch(manual, -1) {
		documented = append(documented, string(row[1]))
	}
	for _, family := range regexp.MustCompile(`# TYPE (fpnode_\w+)`).FindAllStringSubmatch(scrape, -1) {
		served = append(served, family[1])
	}
	wantSame(t, "metrics", documented, served)
}

func TestProfilesAreServed(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	if stacks := p.read("GET /debug/pprof/goroutine?debug=2"); !strings.Contains(stacks, "httpapi.(*api).profile") {
		t.Errorf("the stacks lack this request's own: %.500s", stacks)
	}
	for _, profile := range []string{"heap", "profile?timeout=50ms"} {
		if body := p.read("GET /debug/pprof/" + profile); !bytes.HasPrefix([]byte(body), []byte{0x1f, 0x8b}) {
			t.Errorf("%s is not gzip: %.20q", profile, body)
		}
	}
	for query, mention := range map[string]string{"profile?seconds=61": "at most 60", "heap?seconds=1": "snapshot", "trace?debug=1": "text"} {
		p.wantProblem(query, p.request("GET /debug/pprof/"+query, nil), 400, fault.Invalid, mention)
	}
	p.wantProblem("cmdline", p.request("GET /debug/pprof/cmdline", nil), 404, fault.NotFound, "goroutine")
}
