package agentrt

import "errors"

// Reject marks a handler's error as one that trying again cannot cure, such as a
// malformed body. The text is unchanged, and the result may be wrapped further.
// Reject(nil) is nil.
func Reject(err error) error {
	if err == nil {
		return nil
	}
	return rejection{err}
}

// IsRejected reports whether err is or wraps a result of [Reject].
func IsRejected(err error) bool {
	_, rejected := errors.AsType[rejection](err)
	return rejected
}

type rejection struct{ error }

func (r rejection) Unwrap() error { return r.error }
