package transport

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
)

const redacted = "[redacted]"

// Secret is what makes a peer a member. It is redacted when printed or logged.
type Secret [32]byte

// NewSecret returns a random secret.
func NewSecret() Secret {
	var s Secret
	_, _ = rand.Read(s[:]) // documented never to fail
	return s
}

// String hides the secret.
func (Secret) String() string { return redacted }

// GoString hides the secret.
func (Secret) GoString() string { return redacted }

// Format hides the secret from verbs that ignore String, such as %d.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue hides the secret.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }

// Cluster is what the founder fixes for all members.
type Cluster struct {
	Secret Secret
	// Redundancy is carried to each newcomer, and means nothing to this package.
	Redundancy int
}

// LogValue hides the secret from log handlers that encode structs themselves.
func (c Cluster) LogValue() slog.Value {
	return slog.GroupValue(slog.Int("redundancy", c.Redundancy))
}

func (c Cluster) check() error {
	if c.Secret == (Secret{}) {
		return errors.New("the cluster has no secret")
	}
	if c.Redundancy < 1 {
		return fmt.Errorf("redundancy must be at least 1, not %d", c.Redundancy)
	}
	return nil
}
