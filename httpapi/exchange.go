package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
)

// exchange is one request and its answer.
type exchange struct {
	api  *api
	conn *conn
	w    http.ResponseWriter
	r    *http.Request
	// ctx ends with the request's timeout, or when the client leaves.
	ctx   context.Context
	name  string
	query query
	holdings

	headerValues []string
	firstValues  [4]string
}

// readJSON decodes a body that holds one object, with no unknown field.
func readJSON[T spawnRequest | levelRequest | moveRequest | kindBody | tokenBody](x *exchange, example string) (T, error) {
	var value T
	body := &io.LimitedReader{R: x.r.Body, N: jsonBytes + 1}
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&value)
	if err == nil {
		if _, trailing := decoder.Token(); !errors.Is(trailing, io.EOF) {
			err = errors.New("something follows the object")
		}
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		where := "it has"
		if mismatch.Field != "" {
			// The path of a field names the struct that is embedded.
			where = strconv.Quote(strings.TrimPrefix(mismatch.Field, "levelRequest.")) + " has"
		}
		err = errors.New(where + " a misplaced " + mismatch.Value)
	}
	switch {
	case body.N == 0:
		return value, fault.New(fault.TooLarge, "a JSON body has at most %d KiB", jsonBytes>>10)
	case errors.Is(err, io.EOF):
		return value, fault.New(fault.Invalid, "the body is empty; send JSON such as %s", example)
	case err != nil:
		return value, fault.New(fault.Invalid, "the body must be JSON such as %s: %.200s", example, strings.TrimPrefix(err.Error(), "json: "))
	}
	return value, nil
}

func (x *exchange) writeJSON(status int, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return x.write(status, "application/json", append(body, '\n'))
}

// reads reports whether the request changes nothing.
func (x *exchange) reads() bool { return x.r.Method == http.MethodGet || x.r.Method == http.MethodHead }

// write fails only with noRoom, and has then written nothing.
func (x *exchange) write(status int, contentType string, body []byte) error {
	if err := x.claimRoom(len(body), x.reads() && status == http.StatusOK); err != nil {
		return err
	}
	x.setHeader("Content-Type", contentType)
	if len(body) > 0 {
		x.w.Header()[sniffHeader] = noSniff
		x.setHeader("Content-Length", strconv.Itoa(len(body)))
	}
	x.w.WriteHeader(status)
	// If the client has gone, there is nobody left to tell.
	_ = x.send(body)
	return nil
}

// setHeader is Header.Set for a name in canonical form. The first few cost no allocation.
func (x *exchange) setHeader(name, value string) {
	if x.headerValues == nil {
		x.headerValues = x.firstValues[:0]
	}
	x.headerValues = append(x.headerValues, value)
	x.w.Header()[name] = slices.Clip(x.headerValues[len(x.headerValues)-1:])
}

func (x *exchange) extendWriteDeadline() {
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(transferWait))
}

// refuse answers with a problem at once, then lets the client finish its upload.
func (x *exchange) refuse(err error) {
	control := http.NewResponseController(x.w)
	length := x.r.ContentLength
	uploading := (length < 0 || length > jsonBytes) && control.EnableFullDuplex() == nil
	if uploading {
		x.w.Header().Set("Connection", "close")
	}
	x.writeProblem(newProblem(err))
	if uploading && control.Flush() == nil && control.SetReadDeadline(time.Now().Add(discardWait)) == nil {
		_, _ = io.CopyN(io.Discard, x.r.Body, discardBytes)
	}
}

func (x *exchange) writeProblem(p problem) {
	switch p.Code {
	case fault.Unauthorized:
		x.w.Header().Set("WWW-Authenticate", "Bearer")
	case fault.Overloaded:
		x.w.Header().Set("Retry-After", strconv.Itoa(int(retryPause/time.Second)))
	}
	// A problem never lacks room.
	_ = x.write(p.Status, problemType, append(p.encode(), '\n'))
}
