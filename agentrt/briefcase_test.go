package agentrt_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

func briefcaseOf(folders map[string]string) *agentrt.Briefcase {
	b := &agentrt.Briefcase{}
	for name, contents := range folders {
		b.Set(name, []byte(contents))
	}
	return b
}

func contentsOf(b *agentrt.Briefcase) map[string]string {
	folders := map[string]string{}
	for _, name := range b.Folders() {
		folders[name] = string(b.Get(name))
	}
	return folders
}

func expectContents(t *testing.T, what string, b *agentrt.Briefcase, want map[string]string) {
	t.Helper()
	if got := contentsOf(b); !maps.Equal(got, want) || !slices.Equal(b.Folders(), slices.Sorted(maps.Keys(want))) {
		t.Errorf("%s holds %v, listed as %v; want %v", what, got, b.Folders(), want)
	}
	size := 0
	for name, contents := range want {
		size += len(name) + len(contents) + limit.FolderOverhead
	}
	if b.Size() != size {
		t.Errorf("%s has size %d, want %d", what, b.Size(), size)
	}
}

func TestSetReplacesAndDeletes(t *testing.T) {
	b := &agentrt.Briefcase{}
	b.Set("absent", nil)
	expectContents(t, "a new briefcase", b, nil)
	b.Set("b", []byte("long contents"))
	b.Set("b", []byte("short"))
	b.Set("c", []byte("gone"))
	b.Set("a", []byte{})
	b.Set("c", nil)
	expectContents(t, "the briefcase", b, map[string]string{"a": "", "b": "short"})
}

func TestDraftKeepsItsChangesApartUntilCommit(t *testing.T) {
	before := map[string]string{"kept": "1", "changed": "2", "deleted": "3"}
	after := map[string]string{"kept": "1", "changed": "twenty", "added": "4"}
	base := briefcaseOf(before)
	draft := base.Draft()
	draft.Set("changed", []byte("twenty"))
	draft.Set("added", []byte("4"))
	draft.Set("deleted", nil)
	expectContents(t, "the draft", draft, after)
	expectContents(t, "the base", base, before)

	changed := slices.Sorted(slices.Values(draft.Commit()))
	if want := []string{"added", "changed", "deleted"}; !slices.Equal(changed, want) {
		t.Errorf("Commit lists %v, want %v", changed, want)
	}
	expectContents(t, "the base after Commit", base, after)
	if again := draft.Commit(); len(again) != 0 {
		t.Errorf("a second Commit lists %v", again)
	}
}
