package tests

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

type journey struct {
	State, Reason string
	Relaunches    int
	Steps         []struct{ ID, State, At, Result, Reason string }
}

// String has each step's state and place.
func (j journey) String() string {
	words := []string{j.State + ":"}
	for _, s := range j.Steps {
		words = append(words, strings.TrimSuffix(s.State+"@"+s.At, "@"))
	}
	return strings.Join(words, " ")
}

func (j journey) settled() (count int) {
	for _, s := range j.Steps {
		if s.State != "pending" {
			count++
		}
	}
	return count
}

func (p *peer) tryLaunch(itinerary string) answer {
	return p.request("POST", "/v1/itineraries", []byte(itinerary))
}

func (p *peer) launchJourney(itinerary string) {
	p.t.Helper()
	p.tryLaunch(itinerary).expect(http.StatusCreated)
}

// awaitJourney waits until a journey has ended or, if settled is not zero, until so
// many of its steps have. The traveller may be out of reach meanwhile.
func (p *peer) awaitJourney(name string, settled int) (j journey) {
	p.t.Helper()
	path := "/v1/itineraries/" + url.PathEscape(name) + "?wait=10s"
	if settled > 0 {
		path += fmt.Sprint("&settled=", settled)
	}
	eventually(p.t, func() error {
		a := p.request("GET", path, nil)
		if err := a.check(http.StatusOK); err != nil {
			return err
		}
		if j = decode[journey](p.t, a.body); j.State == "running" && (settled == 0 || j.settled() < settled) {
			return fmt.Errorf("the journey is %v %+v", j, j.Steps)
		}
		return nil
	})
	return j
}

func (p *peer) expectJourney(name, want string) journey {
	p.t.Helper()
	j := p.awaitJourney(name, 0)
	if j.String() != want {
		p.t.Fatalf("the journey is %q, want %q: %s %+v", j, want, j.Reason, j.Steps)
	}
	return j
}

// placeNumber is the integer under a key in the peer's place, or zero.
func (p *peer) placeNumber(key string) int {
	p.t.Helper()
	a := p.request("GET", "/v1/place/"+url.PathEscape(key), nil)
	if a.status == http.StatusNotFound {
		return 0
	}
	n, err := strconv.Atoi(string(a.expect(http.StatusOK).body))
	must(p.t, err)
	return n
}

// expectPlaces waits until no step is undecided, and then requires that each peer's
// place shows as many visits as the journey says that it made there.
func (c *cluster) expectPlaces(key string, j journey) (sum int) {
	c.t.Helper()
	visits := map[string]int{}
	for _, s := range j.Steps {
		visits[s.At]++
	}
	c.awaitEach(func(p *peer) error {
		if undecided := p.stat("undecided"); undecided > 0 {
			return fmt.Errorf("%s has %d undecided steps", p, undecided)
		}
		return nil
	})
	for _, p := range c.live() {
		shown := p.placeNumber(key)
		if sum += shown; shown != visits[p.name] {
			c.t.Errorf("%s shows %d visits, but the journey is %v", p, shown, j)
		}
	}
	return sum
}
