package race

import (
	"flag"
	"fmt"
	"testing"
)

var long = flag.Bool("long", false, "also search the large races")

func TestTakeoverRacesWithAMove(t *testing.T) {
	races := []Race{
		{To: 4, Moves: 1, Campaigns: 1, Appends: 1},
		{To: 2, Moves: 1, Campaigns: 1, Crashes: 1},
	}
	if *long {
		races = append(races,
			Race{To: 4, Moves: 1, Campaigns: 1, Appends: 1, Crashes: 1},
			Race{To: 4, Moves: 1, Campaigns: 1, Crashes: 1, Onward: true},
			Race{To: 4, Moves: 1, Campaigns: 2},
			Race{To: 4, Moves: 1, Campaigns: 1, Appends: 1, Onward: true},
			Race{To: 2, Moves: 1, Campaigns: 1, Appends: 1, Onward: true},
			Race{To: 4, Moves: 1, Campaigns: 1, Timeouts: 1, Doubts: true, Pointers: true},
			Race{To: 4, Moves: 1, Campaigns: 1, Batched: true, Lagging: true},
		)
	}
	for _, race := range races {
		t.Run(fmt.Sprintf("%+v", race), func(t *testing.T) {
			met := explore(t, race)
			if !met.MoveWins || !met.TakeoverWins || !met.BallotCompletesMove || race.Onward && race.Appends > 0 && !met.SuccessorCommits {
				t.Errorf("the search has missed an outcome: %+v", met)
			}
		})
	}
}

func TestTakeoverRacesWithUpdates(t *testing.T) {
	races := []Race{{Updates: true, Campaigns: 1, Appends: 1, Crashes: 1}}
	if *long {
		races = append(races,
			Race{Updates: true, To: 4, Moves: 1, Campaigns: 1, Appends: 1},
			Race{Updates: true, Campaigns: 1, Appends: 2, Onward: true},
			Race{Updates: true, Campaigns: 1, Appends: 1, Timeouts: 1, Lagging: true},
		)
	}
	for _, race := range races {
		t.Run(fmt.Sprintf("%+v", race), func(t *testing.T) {
			if met := explore(t, race); !met.UpdateTaken || !met.UpdateRefused {
				t.Errorf("the search has missed an outcome: %+v", met)
			}
		})
	}
}

func TestTakeoversRaceWithEachOther(t *testing.T) {
	if met := explore(t, Race{Campaigns: 2}); !met.BallotCompletesTakeover {
		t.Errorf("no ballot completed a rival's takeover: %+v", met)
	}
}

func explore(t *testing.T, race Race) Coverage {
	t.Helper()
	met, found := Explore(race)
	if found != nil {
		t.Fatalf("after %d states:\n%v", met.States, found)
	}
	t.Logf("%d states, from %d of single members", met.States, met.MemberStates)
	return met
}
