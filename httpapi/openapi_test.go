package httpapi

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
	"github.com/fpnode/fpnode/node"
)

func wantSame(t *testing.T, what string, described, real []string) {
	t.Helper()
	if described, real = slices.Sorted(slices.Values(described)), slices.Sorted(slices.Values(real)); !slices.Equal(described, real) {
		t.Errorf("%s:\ndescribed %q\nin code   %q", what, described, real)
	}
}

func TestTheServedDescriptionIsValid(t *testing.T) {
	t.Parallel()
	served, err := io.ReadAll(startPeer(t, "a", "").request("GET /v1/openapi.json", nil).body)
	check(t, err)
	document, err := openapi3.NewLoader().LoadFromData(served)
	check(t, err)
	check(t, document.Validate(t.Context()))
}

func TestEveryRouteIsDescribed(t *testing.T) {
	var lines []string
	for _, r := range routes {
		line := r.method + " " + r.path
		lines = append(lines, line)
		described := operations()[line]
		if described == nil {
			continue
		}
		var parameters []string
		for _, p := range described.Operation.Parameters {
			if p.Value.In == openapi3.ParameterInQuery {
				parameters = append(parameters, p.Value.Name)
			}
		}
		wantSame(t, "the parameters of "+line, parameters, append([]string{"timeout"}, r.parameters...))
		if open := described.Operation.Security != nil; open == needsToken(r.path) {
			t.Errorf("the description is wrong on whether %s needs the token", line)
		}
	}
	wantSame(t, "routes", slices.Collect(maps.Keys(operations())), lines)
}

// An answer shows only the fields that are set, so the types are compared too.
func TestTheSchemasHaveTheFieldsOfTheirTypes(t *testing.T) {
	// A spawn may leave the level out, and a change may not.
	type levelChange struct {
		levelRequest
		Protect node.Protection `json:"protect"`
	}
	types := map[string]any{
		"Problem": problem{}, "Info": node.Info{}, "Ticket": ticketAnswer{}, "Peer": node.Peer{}, "PeerList": peersAnswer{},
		"DrainProgress": node.DrainProgress{}, "Stats": statsAnswer{}, "Report": node.Report{}, "Violation": node.Violation{},
		"Spec": spawnRequest{}, "Move": moveRequest{}, "Kind": kindBody{}, "Agent": node.Agent{}, "AgentList": node.AgentList{},
		"Recovery": node.Recovery{}, "Replica": node.Replica{}, "Pointer": node.Pointer{}, "Tables": node.Tables{},
		"SiteTables": node.SiteTables{}, "Trail": node.Trail{}, "Mail": node.Mail{}, "Inbox": inboxAnswer{},
		"Letter": node.Letter{}, "LetterList": node.LetterList{},
		"FailingStep": node.FailingStep{}, "FailingList": node.FailingList{}, "RecoveryList": node.RecoveryList{},
		"Rotation": node.Rotation{}, "Token": tokenBody{}, "Histogram": node.Histogram{}, "Bucket": node.Bucket{},
		"State": node.State{}, "Folder": node.Folder{}, "Timer": node.Timer{}, "Outgoing": node.Outgoing{}, "Waiting": node.Waiting{},
		"Level": levelChange{}, "Exported": node.Exported{}, "Imported": node.Imported{},
		"Launch": launchAnswer{}, "Journey": node.Journey{}, "JourneyStep": node.JourneyStep{},
	}
	schemas := strictDescription().Components.Schemas
	for name, schema := range schemas {
		if len(schema.Value.Properties) == 0 {
			continue
		}
		if types[name] == nil {
			t.Errorf("no type stands for the schema %s", name)
			continue
		}
		var fields, required []string
		for _, field := range reflect.VisibleFields(reflect.TypeOf(types[name])) {
			if key, _, optional := strings.Cut(field.Tag.Get("json"), ",omit"); key != "" && key != "-" {
				fields = append(fields, key)
				if !optional {
					required = append(required, key)
				}
			}
		}
		wantSame(t, "the fields of "+name, slices.Collect(maps.Keys(schema.Value.Properties)), fields)
		wantSame(t, "the required fields of "+name, schema.Value.Required, required)
	}

	var described, real []string
	for _, code := range schemas["Problem"].Value.Properties["code"].Value.Enum {
		described = append(described, code.(string))
	}
	for code := range statuses {
		real = append(real, string(code))
	}
	wantSame(t, "error codes", described, real)
}

func TestAWrongAnswerIsNoticed(t *testing.T) {
	for _, c := range []struct {
		status                   int
		contentType, body, cause string
	}{
		{200, "application/json", `{"state":"serving","agents":0,"moved":0}`, ""},
		{200, "application/json", `{"state":"serving","agents":0}`, "moved"},
		{200, "application/json", `{"state":"serving","agents":0,"moved":0,"extra":1}`, "extra"},
		{200, "application/json", `{"state":"asleep","agents":0,"moved":0}`, "state"},
		{200, "text/plain", "serving", "text/plain"},
		{204, "", "", "type"},
		{500, problemType, `{"title":"","status":500,"code":"oops","detail":""}`, "code"},
	} {
		response := &http.Response{StatusCode: c.status, Header: http.Header{"Content-Type": {c.contentType}}, Body: io.NopCloser(strings.NewReader(c.body))}
		err := validate(operations()["GET /v1/drain"], httptest.NewRequest(http.MethodGet, "/v1/drain", nil), response)
		if (err == nil) != (c.cause == "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%d %s: got %v, want a complaint about %q", c.status, c.body, err, c.cause)
		}
	}
}

// The validator sees only what tests ask for, so this one asks for everything.
func TestEveryRouteSucceedsAsDescribed(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	c := startPeer(t, "c", a.node.Ticket())
	do := func(line, body string) {
		t.Helper()
		r := a.request(line, strings.NewReader(body))
		if answer, err := io.ReadAll(r.body); err != nil || r.status >= http.StatusMultipleChoices {
			t.Fatalf("%s = %d %s, %v", line, r.status, answer, err)
		}
	}

	kind, err := a.client.Upload(t.Context(), wasmtest.Tally(1))
	check(t, err)
	do("PUT /v1/agents/sum", `{"kind": "counter", "protect": "quorum"}`)
	do("POST /v1/agents/sum/messages?trace=true", "1")
	do("POST /v1/agents/sum/move", `{"to": "b"}`)
	do("POST /v1/agents/box/messages?kind=mailbox", "")
	do("POST /v1/itineraries", "{name: trip, kind: courier, steps: [{id: one, at: a, message: put k v}]}")
	for range 2 {
		do("POST /v1/agents/strict/messages?kind=counter&async=true", "no number")
	}
	letters := a.awaitLetters(2)
	for _, line := range []string{
		"GET /healthz", "GET /readyz", "GET /v1/openapi.json", "GET /v1/node", "GET /v1/ticket", "GET /v1/stats?keys=true", "GET /v1/check",
		"GET /", "GET /assets/main.js", "GET /metrics", "GET /debug/pprof/heap", "POST /v1/secret", "POST /v1/token?grace=1h",
		"GET /v1/peers", "GET /v1/peers/b/agents", "GET /v1/drain", "GET /v1/agents?limit=3",
		"GET /v1/agents/sum", "GET /v1/agents/sum/tables", "GET /v1/agents/sum/trail",
		"GET /v1/agents/box/inbox", "DELETE /v1/agents/box/inbox?through=1", "DELETE /v1/agents/box",
		"GET /v1/itineraries/trip?wait=30s", "GET /v1/place/k",
		"DELETE /v1/dead-letters/" + letters[0].ID, "POST /v1/dead-letters/" + letters[1].ID + "/resend",
	} {
		do(line, "")
	}
	do("POST /v1/agents/strict/protect", `{"protect": "memory"}`)
	do("POST /v1/agents/strict/upgrade", `{"kind": "`+kind+`"}`)
	failing, err := a.client.Upload(t.Context(), wasmtest.Module{Imports: []string{"fpnode_v1 fail ii -"}, Code: wasmtest.Call(0, 0, 0)}.Bytes())
	check(t, err)
	do("POST /v1/agents/flaky/messages?async=true&kind="+failing, "")
	for giveUp, list := time.Now().Add(node.DefaultWait), (node.FailingList{}); len(list.Steps) == 0; time.Sleep(time.Millisecond) {
		if list, err = a.client.Failing(t.Context(), "flaky", node.Page{}); err != nil || time.Now().After(giveUp) {
			t.Fatalf("Failing = %+v, %v", list, err)
		}
	}
	do("GET /v1/failing", "")
	do("POST /v1/agents/flaky/messages?delay=1h", "")
	do("GET /v1/agents/flaky/state", "")
	do("GET /v1/agents/sum/state/total", "")
	exported, err := io.ReadAll(a.request("GET /v1/agents/sum/export", nil).body)
	check(t, err)
	do("POST /v1/import?as=copy&protect=disk", string(exported))
	do("POST /v1/agents/flaky/set-aside", "")
	do("GET /v1/backup", "")
	do("POST /v1/recover", "")
	do("POST /v1/drain", "")

	check(t, b.node.Close())
	check(t, c.node.Close())
	do("POST /v1/agents/sum/recover?force=true", "")
	do("DELETE /v1/peers/b?force=true", "")

	for line := range operations() {
		if _, seen := a.validator.succeeded.Load(line); !seen {
			t.Errorf("no answer to %s was checked", line)
		}
	}
}
