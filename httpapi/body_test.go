package httpapi

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestABodyIsReadWholeWhateverLengthIsAnnounced(t *testing.T) {
	const text = "0123456789"
	for announced := int64(-1); announced < 20; announced++ {
		body, err := readAll(iotest.HalfReader(strings.NewReader(text)), announced, 15)
		if err != nil || string(body) != text {
			t.Errorf("with %d announced, the body is %q: %v", announced, body, err)
		}
		broken := io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, err := readAll(broken, announced, 15); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("with %d announced, a body that breaks off gives %v", announced, err)
		}
	}
}
