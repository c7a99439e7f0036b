package itinerary

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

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

// plainText returns the file as UTF-8 with LF line ends and no byte-order mark.
func plainText(file []byte) (string, error) {
	if len(file) > limit.ItineraryBytes {
		return "", refuse(fault.TooLarge, 1+bytes.Count(file[:limit.ItineraryBytes], []byte("\n")),
			"the file is too large: an itinerary has at most %d MiB", limit.ItineraryBytes>>20)
	}
	text := string(file)
	if order := utf16Order(file); order != nil {
		var err error
		if text, err = fromUTF16(file, order); err != nil {
			return "", err
		}
	}
	// Some DOS tools end a file with Ctrl-Z.
	text = strings.TrimSuffix(strings.TrimLeft(text, "\uFEFF"), "\x1a")
	for i, r := range text {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD"):
			return "", invalid(lineAfter(text[:i]), "the byte %#x is not UTF-8; save the file as UTF-8 or UTF-16", text[i])
		case r < ' ' && r != '\t' && r != '\n' && r != '\r':
			return "", invalid(lineAfter(text[:i]), "there is a control character, %U; remove it, and save the file as UTF-8 or UTF-16", r)
		}
	}
	return lineEnds.Replace(text), nil
}

// utf16Order is nil for UTF-8. Without a mark it goes by the first character, which
// in an itinerary is ASCII.
func utf16Order(file []byte) binary.ByteOrder {
	switch {
	case len(file) < 2:
		return nil
	case file[0] == 0xFF && file[1] == 0xFE, file[0] != 0 && file[1] == 0:
		return binary.LittleEndian
	case file[0] == 0xFE && file[1] == 0xFF, file[0] == 0 && file[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(file []byte, order binary.ByteOrder) (string, error) {
	var text strings.Builder
	for len(file) >= 2 {
		r, size := rune(order.Uint16(file)), 2
		if utf16.IsSurrogate(r) {
			if len(file) < 4 {
				break
			}
			if r, size = utf16.DecodeRune(r, rune(order.Uint16(file[2:]))), 4; r == utf8.RuneError {
				break
			}
		}
		text.WriteRune(r)
		file = file[size:]
	}
	if len(file) > 0 {
		return "", invalid(lineAfter(text.String()), "the file starts as UTF-16 and has half a character here; save it again")
	}
	return text.String(), nil
}
