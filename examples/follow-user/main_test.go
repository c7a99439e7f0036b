package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestCartFollowsItsUser(t *testing.T) {
	regions, ticket := map[string]http.Handler{}, ""
	for _, region := range []string{"eu", "us"} {
		peer, err := join(t.Context(), t.TempDir(), region, ticket)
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
