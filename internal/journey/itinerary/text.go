package itinerary

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func refuse(code fault.Code, line int, format string, args ...any) error {
	return fault.New(code, "line %d: %s", line, fmt.Sprintf(format, args...))
}

func invalid(line int, format string, args ...any) error {
	return refuse(fault.Invalid, line, format, args...)
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// lineAfter is the line on which the text that follows before would start.
func lineAfter(before string) int { return 1 + strings.Count(lineEnds.Replace(before), "\n") }

const saveHint = "save the file as UTF-8, or as UTF-16 with a byte-order mark"

// plainText returns the file as UTF-8 with LF line ends and no byte-order mark.
func plainText(file []byte) (string, error) {
	if len(file) > limit.ItineraryBytes {
		return "", refuse(fault.TooLarge, 1+bytes.Count(file[:limit.ItineraryBytes], []byte("\n")),
			"the file is too large: an itinerary has at most %d MiB", limit.ItineraryBytes>>20)
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
	if err != nil {
		return "", invalid(1, "the file is not text (%v); %s", err, saveHint)
	}
	// Some DOS tools end a file with Ctrl-Z.
	text := strings.TrimSuffix(strings.TrimLeft(string(decoded), "\uFEFF"), "\x1a")
	// UTF-8 passes as it is, but the decoder writes U+FFFD for broken UTF-16.
	wasUTF16 := !bytes.HasSuffix(file, decoded)
	for i, r := range text {
		switch {
		case r == utf8.RuneError && wasUTF16:
			return "", invalid(lineAfter(text[:i]), "the file starts as UTF-16 and has half a character here; save it again")
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD"):
			return "", invalid(lineAfter(text[:i]), "the byte %#x is not UTF-8; %s", text[i], saveHint)
		case r < ' ' && r != '\t' && r != '\n' && r != '\r':
			return "", invalid(lineAfter(text[:i]), "there is a control character, %U; remove it, and %s", r, saveHint)
		}
	}
	return lineEnds.Replace(text), nil
}
