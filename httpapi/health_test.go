package httpapi

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/fpnode/fpnode/fault"
)

func TestBeforeItsPeerAServerIsHealthyAndNotReady(t *testing.T) {
	t.Parallel()
	server, err := Listen(t.TempDir(), "")
	check(t, err)
	defer func() { check(t, server.Close()) }()
	client, err := NewClient(server.Endpoint())
	check(t, err)
	defer client.Close()
	if _, err := client.do(t.Context(), request{method: http.MethodGet, path: healthPath}); err != nil {
		t.Errorf("it is not healthy: %v", err)
	}
	if err := client.Ready(t.Context()); !errors.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), "starting") {
		t.Errorf("Ready = %v", err)
	}
}

func TestARequestIsRefusedIfThePeerDoesNotStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answer := httptest.NewRecorder()
		(&front{started: make(chan struct{})}).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/v1/node", nil))
		if answer.Code != http.StatusServiceUnavailable || !strings.Contains(answer.Body.String(), "starting") {
			t.Errorf("the answer is %d %s", answer.Code, answer.Body)
		}
	})
}
