package httpapi

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func TestEverySpellingOfAKeyIsOneKey(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("n", "counter")
	for key, spellings := range map[string][]string{
		"k":       {`k`, `"k"`, `"k";v=1`, `%"k"`},
		`a "b" \`: {`a "b" \`, `"a \"b\" \\"`},
		`"k"`:     {`"\"k\""`},
		" k ":     {`" k "`},
		"für":     {`für`, `%"f%c3%bcr"`},
	} {
		first, err := p.node.Call(t.Context(), "n", nil, node.WithKey(key))
		check(t, err)
		for _, spelling := range spellings {
			again, err := io.ReadAll(p.request("POST /v1/agents/n/messages", nil, keyHeader, spelling).body)
			if err != nil || string(again) != string(first) {
				t.Errorf("the key %q got %s, and the header %s got %s, %v", key, first, spelling, again, err)
			}
		}
	}
}

func TestEveryKeySurvivesTheClient(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("n", "counter")
	for i, key := range []string{"k", `"k"`, `"k`, `""`, `%"k"`, `%6b`, " k", "k ", " ", "k\t", "a\r\nb", "a, b", `\`, "東京", "\x00\xff", strings.Repeat("\n", 255)} {
		receipt, err := p.client.Call(t.Context(), "n", Message{Key: key})
		direct, directErr := p.node.Call(t.Context(), "n", nil, node.WithKey(key))
		if want := strconv.Itoa(i + 1); string(receipt.Reply) != want || string(direct) != want {
			t.Fatalf("the key %q got %s, %v from the client, and %s, %v from the node; want %s", key, receipt.Reply, err, direct, directErr, want)
		}
	}
}

func TestAHeaderThatNamesNoOneKeyIsRefused(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("n", "counter")
	for _, values := range [][]string{{""}, {`""`}, {`"k`}, {`"a", "b"`}, {`"für"`}, {`%"k`}, {`%"%zz"`}, {"a", "b"}, {"", "a"}} {
		var headers []string
		for _, value := range values {
			headers = append(headers, keyHeader, value)
		}
		p.wantProblem(strings.Join(values, " and "), p.request("POST /v1/agents/n/messages", nil, headers...), 400, fault.Invalid, keyHeader)
	}
	p.want("POST /v1/agents/n/messages", "0", 200, "0")
}

func TestATraceparentReachesAMailboxOrIsIgnored(t *testing.T) {
	t.Parallel()
	const parent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
	p := startPeer(t, "a", "")
	p.spawn("box", "mailbox")
	for _, headers := range [][]string{{"traceparent", "00-1-2-01"}, {"traceparent", parent + "," + parent}, {"traceparent", parent, "traceparent", parent}} {
		if r := p.request("POST /v1/agents/box/messages", nil, headers...); r.status != http.StatusOK {
			t.Fatalf("with %q the status is %d", headers, r.status)
		}
	}
	for _, given := range []string{"bad\n", parent} {
		_, err := p.client.Call(t.Context(), "box", Message{Traceparent: given})
		check(t, err)
	}
	mail, _, err := p.client.Inbox(t.Context(), "box", node.InboxQuery{})
	check(t, err)
	var got []string
	for _, m := range mail {
		got = append(got, m.Traceparent)
	}
	if strings.Join(got, ",") != ",,,,"+parent {
		t.Errorf("the messages have the traces %q", got)
	}
}

func TestAcceptChoosesBetweenAPageAndAStream(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("box", "mailbox")
	for accept, stream := range map[string]bool{
		"":                        false,
		"*/*":                     false,
		"text/event-stream;q=0":   false,
		"text/event-streams":      false,
		"text/event-stream":       true,
		"Text/Event-Stream":       true,
		"*/*, text/event-stream":  true,
		"text/event-stream;q=0.1": true,
		"application/json, text/event-stream;q=0":            false,
		"*/*, text/event-stream;\tQ=0.0":                     false,
		"application/json, text/event-stream;q=0.5":          false,
		"*/*, application/json;q=0, text/event-stream;q=0.5": true,
	} {
		header := p.request("GET /v1/agents/box/inbox", nil, "Accept", accept).header
		if got := header.Get("Content-Type"); (got == eventStreamType) != stream || (header.Get("X-Accel-Buffering") == "no") != stream {
			t.Errorf("Accept: %s got %v", accept, header)
		}
	}
}

func TestAProxysErrorSaysWhatMayHaveHappened(t *testing.T) {
	t.Parallel()
	for status, want := range map[int]struct{ write, read fault.Code }{
		502: {fault.OutcomeUnknown, fault.Unavailable},
		503: {fault.OutcomeUnknown, fault.Unavailable},
		504: {fault.OutcomeUnknown, fault.Unavailable},
		429: {fault.Overloaded, fault.Overloaded},
		413: {fault.TooLarge, fault.TooLarge},
	} {
		for _, body := range []string{"<html>", `{"code":"upstream_failed"}`} {
			proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, status) }))
			t.Cleanup(proxy.Close)
			client := clientOf(t, Endpoint{URL: proxy.URL})
			_, write := client.Call(t.Context(), "n", Message{})
			if _, read := client.Info(t.Context()); !errors.Is(write, want.write) || !errors.Is(read, want.read) {
				t.Errorf("%d %s made a write %v, and a read %v", status, body, write, read)
			}
		}
	}
}

func TestNoBodyIsSniffedAndNoReadIsCached(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("echo", "echo")
	for _, line := range []string{"GET /v1/node", "GET /v1/agents/nobody", "POST /v1/agents/echo/messages", "POST /v1/agents/nobody/messages"} {
		header := p.request(line, strings.NewReader("<html>")).header
		if header.Get(sniffHeader) != "nosniff" || strings.HasPrefix(line, "GET") && header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s has the headers %v", line, header)
		}
	}
}
