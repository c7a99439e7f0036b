package httpapi

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"
)

func TestLingerEndsOnceCallersHaveGone(t *testing.T) {
	for name, c := range map[string]struct {
		path             string
		calling          time.Duration
		underWay, parked int
		want             time.Duration
	}{
		"unused":              {want: quietWait},
		"probed":              {path: healthPath, calling: time.Minute, want: quietWait},
		"called for a while":  {path: "/v1/node", calling: 2 * time.Second, want: 2*time.Second + quietWait},
		"called all the time": {path: "/v1/node", calling: time.Minute, want: lingerWait},
		"a call under way":    {underWay: 1, want: lingerWait},
		"a wait for mail":     {underWay: 1, parked: 1, want: quietWait},
	} {
		// The clock is simulated.
		synctest.Test(t, func(t *testing.T) {
			const pause = 100 * time.Millisecond
			s, began := &Server{conns: &listener{parked: c.parked}}, time.Now()
			// Without a token, it never needs a peer.
			s.front.api.Store(newAPI(nil, &tokens{}, nil))
			s.front.begun.Add(int64(c.underWay))
			lingered := make(chan time.Duration, 1)
			go func() {
				s.Linger(t.Context())
				lingered <- time.Since(began)
			}()
			for time.Since(began) < c.calling {
				time.Sleep(pause)
				answer := httptest.NewRecorder()
				if s.front.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, c.path, nil)); answer.Header().Get("Connection") != "close" {
					t.Fatalf("%s: the connection is kept", name)
				}
			}
			if got := <-lingered; got < c.want || got > c.want+pause {
				t.Errorf("%s: it lingered for %v, want %v", name, got, c.want)
			}
		})
	}
}
