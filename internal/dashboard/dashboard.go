// Package dashboard holds the page that every peer serves. The browser runs these
// files as they are, so building the binary needs no Node.js: package.json is only
// for checking them, and for updating the copy of cytoscape.
package dashboard

import (
	"embed"
	"net/http"
	"net/url"
	"path"
	"strings"
)

//go:embed assets/*.html assets/*.css assets/*.js assets/*.mjs assets/*.svg assets/*.txt
var files embed.FS

// Page is the name of the file that loads the others.
const Page = "index.html"

// The mime package would ask the system, and Windows may call a script plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".mjs":  "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
	".txt":  "text/plain; charset=utf-8",
}

// File returns one of the dashboard's files.
func File(name string) (content []byte, contentType string, found bool) {
	content, err := files.ReadFile("assets/" + name)
	return content, contentTypes[path.Ext(name)], err == nil
}

// policy lets the page load its own files and call its own peer, and nothing else.
// With no trusted type allowed, the browser refuses to parse any string as HTML.
var policy = strings.Join([]string{
	"default-src 'none'",
	"script-src 'self'",
	"style-src 'self'",
	"img-src 'self'",
	"connect-src 'self'",
	"base-uri 'none'",
	"form-action 'none'",
	"frame-ancestors 'none'",
	"require-trusted-types-for 'script'",
	"trusted-types 'none'",
}, "; ")

// Confine sets the headers that keep the page to its peer, and other pages away from it.
func Confine(header http.Header) {
	header.Set("Content-Security-Policy", policy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
}

// Link signs in to the dashboard of the API at apiURL. The token is in the fragment,
// which a browser sends to no server, and so to no proxy's log.
func Link(apiURL, token string) string { return apiURL + "/#token=" + url.QueryEscape(token) }
