package report

import "testing"

func TestABlockReplacesOnlyWhatIsBetweenItsMarkers(t *testing.T) {
	const placed = "<!-- bench:x -->\n\nnew\n\n<!-- /bench:x -->"
	b := block{"x", "Title", "new\n"}
	for page, want := range map[string]string{
		"intro\n": "intro\n\n## Title\n\n" + placed + "\n",
		"a\n<!-- bench:x -->old<!-- /bench:x -->\nb\n": "a\n" + placed + "\nb\n",
		placed: placed,
	} {
		if got, err := b.place(page); err != nil || got != want {
			t.Errorf("%q became %q, %v", page, got, err)
		}
	}
	if _, err := b.place("<!-- bench:x -->\nprose"); err == nil {
		t.Error("a marker that is not closed was accepted")
	}
}
