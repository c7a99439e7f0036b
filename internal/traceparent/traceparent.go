// Package traceparent reads the header of that name in W3C Trace Context.
package traceparent

import (
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Check returns a traceparent in the form in which it travels, or what is wrong with
// it. The empty text stands for none. A version after 00 is read as far as 00 goes,
// as the standard asks.
func Check(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	fields := strings.SplitN(text, "-", 5)
	var flaw string
	switch {
	case len(fields) < 4:
		flaw = "it needs a version, a trace ID, a parent ID and flags, joined by hyphens"
	case !isHex(fields[0], 2) || fields[0] == "ff":
		flaw = "its version must be 2 lowercase hex digits other than ff"
	case !isID(fields[1], 32):
		flaw = "its trace ID must be 32 lowercase hex digits, not all zero"
	case !isID(fields[2], 16):
		flaw = "its parent ID must be 16 lowercase hex digits, not all zero"
	case !isHex(fields[3], 2):
		flaw = "its flags must be 2 lowercase hex digits"
	case fields[0] != "00":
		return "00" + text[2:limit.TraceparentBytes], nil
	case len(fields) > 4:
		flaw = "in version 00 nothing follows the flags"
	default:
		return text, nil
	}
	return "", fault.New(fault.Invalid, "%.80q is not a W3C traceparent: %s", text, flaw)
}

func isHex(field string, digits int) bool {
	return len(field) == digits && strings.Trim(field, "0123456789abcdef") == ""
}

func isID(field string, digits int) bool {
	return isHex(field, digits) && strings.Trim(field, "0") != ""
}
