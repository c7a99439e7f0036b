package transport

import (
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// The cost of one guess at a secret. Every peer must derive the same, so these never change.
const (
	stretchSalt   = "fpnode cluster secret"
	stretchPasses = 3
	stretchKiB    = 32 << 10
)

// ParseSecret turns the text that an operator gave every peer into the cluster's secret,
// whatever its encoding, its line ends and the white space around it. A ticket stands for the
// secret in it.
//
// A candidate offers a proof of the secret to whatever answers at a seed's address, which
// can then test guesses at leisure. So the text must look random, and is stretched with
// Argon2id. Errors wrap [ErrWeakSecret] or [ErrBadTicket], and never quote text.
func ParseSecret(text string) (Secret, error) {
	text = cleanText(text)
	if len(text) >= minTicketLength && strings.HasPrefix(text, ticketPrefix+ticketVersion) {
		ticket, err := ParseTicket(text)
		return ticket.Secret, err
	}
	switch {
	case len(text) < minSecretLength:
		return Secret{}, fmt.Errorf("%w: it needs at least %d characters, not %d", ErrWeakSecret, minSecretLength, len(text))
	case variety(text) < minSecretVariety:
		return Secret{}, fmt.Errorf("%w: it repeats itself, or follows a pattern", ErrWeakSecret)
	}
	return Secret(argon2.IDKey([]byte(text), []byte(stretchSalt), stretchPasses, stretchKiB, 1, secretSize)), nil
}

// variety counts the different pairs of steps from one byte to the next, of which
// "abcdef" has as few as "aaaaaa" does.
func variety(text string) int {
	seen := map[[2]byte]bool{}
	for i := 2; i < len(text); i++ {
		seen[[2]byte{text[i] - text[i-1], text[i-1] - text[i-2]}] = true
	}
	return len(seen)
}

// cleanText undoes what editors and shells do to the text of a file.
func cleanText(text string) string {
	// The decoders replace what they cannot read, and never fail.
	text, _, _ = transform.String(unicode.BOMOverride(transform.Nop), text)
	return strings.TrimSpace(strings.ReplaceAll(text, "\r\n", "\n"))
}
