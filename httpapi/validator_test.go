package httpapi

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"mime"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

// strictDescription is the served one, closed to fields that it does not name. The
// served one stays open, so that a generated client outlives a new field.
var strictDescription = sync.OnceValue(func() *openapi3.T {
	text, err := description()
	if err != nil {
		panic(err)
	}
	document, err := openapi3.NewLoader().LoadFromData(text)
	if err != nil {
		panic(err)
	}
	for _, schema := range document.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.AdditionalProperties.Has = new(false)
		}
	}
	return document
})

var placeholder = regexp.MustCompile(`^([^{]*)\{\w+\}`)

// operations has the described operations by "METHOD /path", written as in routes.
var operations = sync.OnceValue(func() map[string]*routers.Route {
	document, all := strictDescription(), map[string]*routers.Route{}
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			all[method+" "+placeholder.ReplaceAllString(path, "$1{name}")] = &routers.Route{
				Spec: document, Path: path, PathItem: item, Method: method, Operation: operation,
			}
		}
	}
	return all
})

// validator holds each answer that a test gets to the description.
type validator struct {
	t         *testing.T
	next      http.RoundTripper
	succeeded sync.Map
}

func (v *validator) CloseIdleConnections() { (&http.Client{Transport: v.next}).CloseIdleConnections() }

func (v *validator) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := v.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	for _, r := range patterns {
		line := r.method + " " + r.path
		_, matches := r.match(cmp.Or(request.URL.RawPath, request.URL.EscapedPath()))
		if operation := operations()[line]; matches && r.method == request.Method && operation != nil {
			if err := validate(operation, request, response); err != nil {
				v.t.Errorf("the answer %d to %s is not as described: %v", response.StatusCode, line, err)
			}
			if response.StatusCode < http.StatusMultipleChoices {
				v.succeeded.Store(line, true)
			}
			break
		}
	}
	return response, nil
}

func validate(operation *routers.Route, request *http.Request, response *http.Response) error {
	contentType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	isJSON := strings.HasSuffix(contentType, "json")
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: operation},
		Status:                 response.StatusCode, Header: response.Header,
		// Other bodies are opaque, and a stream never ends.
		Options: &openapi3filter.Options{IncludeResponseStatus: true, ExcludeResponseBody: !isJSON},
	}
	if isJSON {
		body, err := io.ReadAll(response.Body)
		if err := cmp.Or(err, response.Body.Close()); err != nil {
			return err
		}
		response.Body = io.NopCloser(bytes.NewReader(body))
		input.SetBodyBytes(body)
	}
	responses := operation.Operation.Responses
	described := cmp.Or(responses.Status(response.StatusCode), responses.Default()).Value.Content
	if (contentType != "" || len(described) > 0) && described.Get(contentType) == nil {
		return fmt.Errorf("its type is %q", contentType)
	}
	return openapi3filter.ValidateResponse(request.Context(), input)
}
