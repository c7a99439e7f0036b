package tests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// answer is how an HTTP request ended. Any goroutine may make a request and
// check its answer; the methods that fail the test are for the test's own.
type answer struct {
	t       testing.TB
	request string
	// err is set if no answer came.
	err     error
	status  int
	header  http.Header
	body    []byte
	problem struct{ Code, Detail string }
}

// request calls the peer's API. Headers are written "Name: value".
func (p *peer) request(method, path string, body []byte, headers ...string) answer {
	a := answer{t: p.t, request: fmt.Sprintf("%s %s at %s", method, path, p)}
	e := p.endpoint.Load()
	request, err := http.NewRequestWithContext(p.t.Context(), method, e.URL+path, bytes.NewReader(body))
	if err != nil {
		a.err = err
		return a
	}
	request.Header.Set("Authorization", "Bearer "+e.Token)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if request.Header.Del(name); value != "" {
			request.Header.Set(name, value)
		}
	}
	a.err = a.fetch(p.client, request)
	return a
}

func (a *answer) fetch(client *http.Client, request *http.Request) error {
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	a.status, a.header = response.StatusCode, response.Header
	if a.body, err = io.ReadAll(response.Body); err == nil && a.header.Get("Content-Type") == "application/problem+json" {
		return json.Unmarshal(a.body, &a.problem)
	}
	return err
}

func (a answer) String() string {
	if a.err != nil {
		return fmt.Sprintf("%s: %v", a.request, a.err)
	}
	return fmt.Sprintf("%s: %d %.400s", a.request, a.status, a.body)
}

func (a answer) check(status int) error {
	if a.err != nil || a.status != status {
		return fmt.Errorf("%v; want %d", a, status)
	}
	return nil
}

func (a answer) expect(status int) answer {
	a.t.Helper()
	must(a.t, a.check(status))
	return a
}

// refused expects a problem whose detail mentions each of the words.
func (a answer) refused(status int, code string, words ...string) {
	a.t.Helper()
	if a.status != status || a.problem.Code != code || !mentions(a.problem.Detail, words) {
		a.t.Fatalf("%v; want %d %s, mentioning %q", a, status, code, words)
	}
}

func decode[T any](t testing.TB, text []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v in %.400s", err, text)
	}
	return value
}

func get[T any](p *peer, path string) T {
	p.t.Helper()
	return decode[T](p.t, p.request("GET", path, nil).expect(http.StatusOK).body)
}
