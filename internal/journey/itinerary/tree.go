package itinerary

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// value is a part of the file, whichever syntax it was in. Scalars stay text, so
// that 007 and no mean what they say.
type value struct {
	shape shape
	line  int
	text  string
	// items alternates keys and values in a mapping.
	items []value
}

type shape string

const (
	nothing shape = "empty"
	scalar  shape = "text"
	list    shape = "a list"
	mapping shape = "a mapping"
)

// budget is what the file has used of its limits.
type budget struct{ values, bytes int }

func (b *budget) spend(v value, depth int) error {
	b.values, b.bytes = b.values+1, b.bytes+len(v.text)
	switch {
	case depth > limit.ItineraryDepth:
		return refuse(fault.TooLarge, v.line, "this is nested more than %d deep", limit.ItineraryDepth)
	case b.values > limit.ItineraryValues || b.bytes > limit.ItineraryBytes:
		return refuse(fault.TooLarge, v.line, "with any aliases written out, the file passes %d values or %d MiB here",
			limit.ItineraryValues, limit.ItineraryBytes>>20)
	}
	return nil
}

var jsonStart = regexp.MustCompile(`^\s*(//|/\*|\{\s*["/])`)

// readTree gives JSON its own reader, since the YAML library refuses some of it:
// leading tabs, \/ and surrogate pairs.
func readTree(text string) (value, error) {
	notJSON := json.Unmarshal([]byte(text), new(json.RawMessage))
	if notJSON == nil {
		r := jsonReader{text: text, tokens: json.NewDecoder(strings.NewReader(text)), line: 1}
		r.tokens.UseNumber()
		return r.read(1)
	}
	document, err := yamlDocument(text)
	if err == nil {
		return new(budget).fromYAML(document, 1, 0)
	}
	var syntax *json.SyntaxError
	if errors.Is(err, fault.Invalid) && jsonStart.MatchString(text) && errors.As(notJSON, &syntax) {
		at := max(syntax.Offset-1, 0)
		if text[at] == '/' {
			return value{}, invalid(lineAfter(text[:at]), "JSON has no comments; remove this one, or write YAML")
		}
		return value{}, invalid(lineAfter(text[:at]), "this is not JSON: %v", syntax)
	}
	return value{}, err
}

type jsonReader struct {
	budget
	text         string
	tokens       *json.Decoder
	offset, line int
}

func (r *jsonReader) read(depth int) (value, error) {
	token, err := r.tokens.Token()
	if err != nil {
		return value{}, invalid(r.line, "this is not JSON: %v", err)
	}
	end := int(r.tokens.InputOffset())
	r.line, r.offset = r.line+strings.Count(r.text[r.offset:end], "\n"), end
	v := value{line: r.line}
	switch token {
	case nil:
		v.shape = nothing
	case json.Delim('['):
		v.shape = list
	case json.Delim('{'):
		v.shape = mapping
	default:
		v.shape, v.text = scalar, fmt.Sprint(token)
	}
	if err := r.spend(v, depth); err != nil || v.shape == nothing || v.shape == scalar {
		return v, err
	}
	for r.tokens.More() {
		item, err := r.read(depth + 1)
		if err != nil {
			return v, err
		}
		v.items = append(v.items, item)
	}
	if _, err := r.tokens.Token(); err != nil {
		return v, invalid(r.line, "this is not JSON: %v", err)
	}
	return v, nil
}

// yamlDocument ignores empty documents, such as the one after a closing ---.
func yamlDocument(text string) (*yaml.Node, error) {
	var found *yaml.Node
	for documents := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := documents.Decode(&document); {
		case errors.Is(err, io.EOF) && found == nil:
			return nil, invalid(1, "the file is empty; an itinerary needs a name and steps")
		case errors.Is(err, io.EOF):
			return found, nil
		case err != nil:
			return nil, yamlError(text, err)
		case len(document.Content) == 0 || document.Content[0].Tag == "!!null":
		case found != nil:
			return nil, invalid(document.Line, "a second document starts here; a file holds one itinerary")
		default:
			found = document.Content[0]
		}
	}
}

var yamlPlace = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// yamlError finds the line at fault. The library names none for some errors, and for
// others the start of the enclosing block, so this looks for the shortest start of
// the file that fails in the same way.
func yamlError(text string, err error) error {
	cause, lines := err.Error(), strings.SplitAfter(text, "\n")
	low, high := 1, len(lines)
	if match := yamlPlace.FindStringSubmatch(cause); match != nil {
		stated, _ := strconv.Atoi(match[1])
		cause, low = cause[len(match[0]):], min(max(stated, 1), high)
	}
	low += sort.Search(high-low, func(i int) bool { return yamlFailure(strings.Join(lines[:low+i], "")) == err.Error() })
	line := lines[low-1]
	switch indent := line[:len(line)-len(strings.TrimLeft(line, " \t"))]; {
	case strings.Contains(cause, "exceeded max depth"):
		return refuse(fault.TooLarge, low, "this is nested more than %d deep", limit.ItineraryDepth)
	case strings.Contains(indent, "\t"):
		return invalid(low, "YAML is indented with spaces, and this line has a tab")
	case strings.HasPrefix(line, "```"):
		return invalid(low, "this is a Markdown fence; remove it and the one that closes it")
	case strings.Contains(strings.Join(lines[max(low-2, 0):low], ""), "\u00A0"):
		return invalid(low, "there is a no-break space on this line or the one before; use a plain one")
	case strings.Contains(cause, "mapping values are not allowed"):
		return invalid(low, "this is not YAML: check the indentation, and put text that has \": \" in quotes")
	}
	return invalid(low, "this is not YAML: %.200s", cause)
}

func yamlFailure(text string) string {
	for documents := yaml.NewDecoder(strings.NewReader(text)); ; {
		if err := documents.Decode(new(yaml.Node)); err != nil {
			return err.Error()
		}
	}
}

// fromYAML writes aliases out. What an alias brings in has the alias's line, if that
// is not zero.
func (b *budget) fromYAML(n *yaml.Node, depth, aliasLine int) (value, error) {
	v := value{line: cmp.Or(aliasLine, n.Line)}
	switch {
	case n.Kind == yaml.AliasNode:
		return b.fromYAML(n.Alias, depth, v.line)
	case n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str":
		return v, invalid(v.line, "%.64s is a YAML tag; put text that starts with ! in quotes", n.Tag)
	case n.Kind == yaml.SequenceNode:
		v.shape = list
	case n.Kind == yaml.MappingNode:
		v.shape = mapping
	case n.Tag == "!!null":
		v.shape = nothing
	default:
		v.shape, v.text = scalar, n.Value
	}
	if err := b.spend(v, depth); err != nil {
		return v, err
	}
	for _, child := range n.Content {
		item, err := b.fromYAML(child, depth+1, aliasLine)
		if err != nil {
			return v, err
		}
		v.items = append(v.items, item)
	}
	return v, nil
}
