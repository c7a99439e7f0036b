package transport

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"
)

const (
	redacted      = "[redacted]"
	secretSize    = 32
	clusterIDSize = 8
)

// Secret is a random value that outsiders must not learn. It is redacted when
// printed or logged, though not in JSON.
type Secret [secretSize]byte

// NewSecret returns a random secret.
func NewSecret() Secret {
	var s Secret
	_, _ = rand.Read(s[:]) // documented never to fail
	return s
}

// Derive returns another secret, which is the same for the same salt and tells nothing of s.
func (s Secret) Derive(salt []byte) Secret {
	mac := hmac.New(sha256.New, s[:])
	mac.Write(append([]byte("fpnode derive "), salt...))
	return Secret(mac.Sum(nil))
}

// String hides the secret.
func (Secret) String() string { return redacted }

// GoString hides the secret.
func (Secret) GoString() string { return redacted }

// Format hides the secret from verbs that ignore String, such as %d.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue hides the secret.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText returns the secret in hex, for storing and sending it.
func (s Secret) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Secret) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(s) {
		return fmt.Errorf("a secret is %d bytes in hex", len(s))
	}
	*s = Secret(raw)
	return nil
}

// DatedSecret is one of the secrets that a cluster has had. It round-trips
// through JSON.
type DatedSecret struct {
	Secret Secret `json:"secret"`
	// Made is in Unix microseconds, and later than that of any secret which its
	// maker knew.
	Made int64 `json:"made"`
}

// LogValue hides the secret.
func (DatedSecret) LogValue() slog.Value { return slog.StringValue(redacted) }

// mergeSecrets returns the newest secrets of both lists, newest first. The order
// is total, so members agree on the first whatever order they hear in.
func mergeSecrets(ours, theirs []DatedSecret) []DatedSecret {
	all := slices.Concat(ours, theirs)
	slices.SortFunc(all, func(a, b DatedSecret) int {
		return cmp.Or(cmp.Compare(b.Made, a.Made), bytes.Compare(b.Secret[:], a.Secret[:]))
	})
	all = slices.Compact(all)
	return all[:min(len(all), maxSecrets)]
}

func checkSecrets(secrets []DatedSecret) error {
	if len(secrets) > maxSecrets {
		return fmt.Errorf("%d secrets are more than the limit of %d", len(secrets), maxSecrets)
	}
	if slices.ContainsFunc(secrets, func(s DatedSecret) bool { return s.Secret == Secret{} }) {
		return errors.New("a secret is blank")
	}
	return nil
}

// Cluster is what all members have in common, beside the roster.
type Cluster struct {
	// Key tells the cluster from all others, even those with the same secret, and never
	// changes. Every stream opens with a proof of it, but it makes nobody a member.
	Key Secret
	// Secrets holds first the secret that admits a newcomer, and then those that
	// it has replaced, which a member that was away may still go by.
	Secrets []DatedSecret
	// Redundancy is carried to each newcomer, and means nothing to this package.
	Redundancy int
}

// NewCluster returns a cluster to found.
func NewCluster(redundancy int) Cluster {
	return Cluster{Key: NewSecret(), Secrets: []DatedSecret{{NewSecret(), time.Now().UnixMicro()}}, Redundancy: redundancy}
}

// ID names the cluster in public. It is a digest of the key, so peers whose IDs differ
// fail each other's hello.
func (c Cluster) ID() string {
	digest := sha256.Sum256(append([]byte("fpnode cluster ID "), c.Key[:]...))
	return hex.EncodeToString(digest[:clusterIDSize])
}

// LogValue hides the secrets from log handlers that encode structs themselves.
func (c Cluster) LogValue() slog.Value {
	return slog.GroupValue(slog.Int("redundancy", c.Redundancy))
}

func (c Cluster) check() error {
	switch {
	case c.Key == Secret{}:
		return errors.New("the cluster has no key")
	case len(c.Secrets) == 0:
		return errors.New("the cluster has no secret")
	case c.Redundancy < 1:
		return fmt.Errorf("redundancy must be at least 1, not %d", c.Redundancy)
	}
	return checkSecrets(c.Secrets)
}
