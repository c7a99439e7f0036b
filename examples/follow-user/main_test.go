package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/node"
)

func TestCartFollowsItsUser(t *testing.T) {
	regions, ticket := map[string]http.Handler{}, ""
	for _, region := range []string{"eu", "us"} {
		peer, err := node.Start(t.Context(), node.Config{Dir: t.TempDir(), Name: region, Join: ticket, Kinds: kinds})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = peer.Close() })
		regions[region], ticket = service(peer), peer.Ticket()
	}

	items := ""
	for _, visit := range []struct{ through, item, servedIn string }{
		{"eu", "apples", "eu"},
		{"us", "pears", "eu"},
		{"us", "plums", "us"},
		{"eu", "figs", "us"},
		{"eu", "dates", "eu"},
	} {
		answer := httptest.NewRecorder()
		regions[visit.through].ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/carts/42", strings.NewReader(visit.item)))
		if items += visit.item + "\n"; answer.Body.String() != items || answer.Header().Get("Served-In") != visit.servedIn {
			t.Fatalf("%+v gave %q in %q", visit, answer.Body, answer.Header().Get("Served-In"))
		}
	}
}

func TestARetryAddsItsItemOnce(t *testing.T) {
	peer, err := node.Start(t.Context(), node.Config{Dir: t.TempDir(), Kinds: kinds})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = peer.Close() }()
	for _, try := range []struct {
		keys   []string
		status int
	}{
		{[]string{`k`}, http.StatusOK},
		{[]string{`""`}, http.StatusBadRequest},
		{[]string{`other`, `k`}, http.StatusBadRequest},
		{[]string{strings.Repeat("k", 256)}, http.StatusBadRequest},
		{[]string{`"k"`}, http.StatusOK},
	} {
		answer, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/carts/42", strings.NewReader("figs"))
		request.Header["Idempotency-Key"] = try.keys
		if service(peer).ServeHTTP(answer, request); answer.Code != try.status || answer.Code == http.StatusOK && answer.Body.String() != "figs\n" {
			t.Errorf("the keys %q gave %d %q", try.keys, answer.Code, answer.Body)
		}
	}
}
