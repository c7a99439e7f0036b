package httpapi

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/dunglas/httpsfv"

	"github.com/fpnode/fpnode/fault"
)

const keyHeader = "Idempotency-Key"

// readKey returns a request's idempotency key, or nothing if it has no such header.
// A header that names no single key is refused: its sender counts on a safe retry.
func readKey(header http.Header) (string, error) {
	values := header[keyHeader]
	if len(values) == 0 {
		return "", nil
	}
	key, valid := decodeKey(values[0])
	switch {
	case len(values) > 1:
		return "", fault.New(fault.Invalid, "the header %s is given more than once", keyHeader)
	case !valid:
		return "", fault.New(fault.Invalid, "the header %s holds %.64q, which is not one quoted string of ASCII; write the key without quotes", keyHeader, values[0])
	case key == "":
		return "", fault.New(fault.Invalid, "the header %s is empty", keyHeader)
	}
	return key, nil
}

// decodeKey reads a string or a display string of RFC 9651. Anything else is a bare key.
func decodeKey(value string) (key string, valid bool) {
	if strings.HasPrefix(value, `"`) {
		item, err := httpsfv.UnmarshalItem([]string{value})
		key, _ = item.Value.(string)
		return key, err == nil
	}
	// The library takes only UTF-8 in a display string, and a key is any bytes.
	if escaped, display := strings.CutPrefix(value, `%"`); display {
		escaped, rest, closed := strings.Cut(escaped, `"`)
		key, err := url.PathUnescape(escaped)
		return key, err == nil && closed && rest == ""
	}
	return value, true
}

// encodeKey leaves a key bare if it would arrive so, and otherwise makes it a display string.
func encodeKey(key string) string {
	decoded, valid := decodeKey(key)
	if valid && decoded == key && strings.Trim(key, " ") == key && !strings.ContainsFunc(key, unicode.IsControl) {
		return key
	}
	var escaped strings.Builder
	for _, b := range []byte(key) {
		fmt.Fprintf(&escaped, "%%%02x", b)
	}
	return `%"` + escaped.String() + `"`
}
