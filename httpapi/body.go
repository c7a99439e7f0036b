package httpapi

import "io"

// readAll is io.ReadAll, in one allocation if the body's announced length is at most
// trusted. That length is only a hint, since middleware may have replaced the body.
func readAll(r io.Reader, announced, trusted int64) ([]byte, error) {
	if announced < 0 || announced > trusted {
		return io.ReadAll(r)
	}
	// The spare byte leaves room to find the end.
	body := make([]byte, 0, announced+1)
	for len(body) < cap(body) {
		n, err := r.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		if err == io.EOF {
			return body, nil
		}
		if err != nil {
			return body, err
		}
	}
	rest, err := io.ReadAll(r)
	return append(body, rest...), err
}
