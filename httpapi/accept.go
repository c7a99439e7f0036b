package httpapi

import (
	"net/http"
	"strings"

	"github.com/munnerz/goautoneg"
)

// wantsStream reports whether Accept names event streams, and ranks JSON no higher.
// goautoneg.Negotiate will not do: it takes q=0 for a low rank, not for a refusal.
func wantsStream(header http.Header) bool {
	accept := strings.Join(strings.Fields(strings.ToLower(strings.Join(header.Values("Accept"), ","))), "")
	if !strings.Contains(accept, eventStreamType) {
		return false
	}
	quality := map[string]float64{}
	for _, clause := range goautoneg.ParseAccept(accept) {
		quality[clause.Type+"/"+clause.SubType] = clause.Q
	}
	stream := quality[eventStreamType]
	// The most specific range that covers JSON gives its rank.
	for _, mediaRange := range []string{"application/json", "application/*", "*/*"} {
		if json, named := quality[mediaRange]; named {
			return stream > 0 && stream >= json
		}
	}
	return stream > 0
}
