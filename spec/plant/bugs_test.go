package main

import "testing"

func TestEveryBugCanStillBePlanted(t *testing.T) {
	for _, b := range allBugs() {
		if _, err := b.planted("../.."); err != nil {
			t.Errorf("%s: %v", b.name, err)
		}
	}
}

func TestTheQuickShareNamesBugsThatExist(t *testing.T) {
	if _, err := choose(quick); err != nil {
		t.Error(err)
	}
}
