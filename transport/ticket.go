package transport

import (
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"
)

// A ticket's text is ticketPrefix, the format's version, and then in base32:
//
//	cluster key, secret, {peer ID, number of addresses, {address}}, CRC-32 of all that
//
// Numbers are varints, and IDs and addresses are preceded by their length.
const (
	ticketPrefix  = "fpn"
	ticketVersion = "1"
)

var ticketEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Ticket lets its holder join a cluster, until its secret is replaced.
type Ticket struct {
	// ClusterKey is the cluster's Key, and Secret the first of its Secrets at the time.
	ClusterKey, Secret Secret
	// Peers are a few members, of which one must be reachable.
	Peers []peer.AddrInfo
}

// Encode returns the ticket as one shell-safe word, which holds the secret.
func (t Ticket) Encode() string {
	body := slices.Concat(t.ClusterKey[:], t.Secret[:])
	for _, p := range t.Peers {
		body = protowire.AppendString(body, string(p.ID))
		body = protowire.AppendVarint(body, uint64(len(p.Addrs)))
		for _, addr := range p.Addrs {
			body = protowire.AppendBytes(body, addr.Bytes())
		}
	}
	body = binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body))
	return ticketPrefix + ticketVersion + ticketEncoding.EncodeToString(body)
}

// String describes the ticket without its secret.
func (t Ticket) String() string { return fmt.Sprintf("ticket %s via %v", redacted, t.Peers) }

// LogValue describes the ticket without its secret.
func (t Ticket) LogValue() slog.Value { return slog.StringValue(t.String()) }

// ParseTicket decodes the result of [Ticket.Encode], in UTF-8 or UTF-16 and with any
// white space around it. Errors wrap [ErrBadTicket] and never quote text.
func ParseTicket(text string) (Ticket, error) {
	text = cleanText(text)
	if len(text) > maxTicketLength {
		return Ticket{}, fmt.Errorf("%w: it is longer than %d characters", ErrBadTicket, maxTicketLength)
	}
	text, ok := strings.CutPrefix(text, ticketPrefix)
	if !ok || text == "" {
		return Ticket{}, fmt.Errorf("%w: a ticket starts with %q", ErrBadTicket, ticketPrefix+ticketVersion)
	}
	if text, ok = strings.CutPrefix(text, ticketVersion); !ok {
		return Ticket{}, fmt.Errorf("%w: its format is not version %s; a newer fpnode may have made it", ErrBadTicket, ticketVersion)
	}
	body, err := ticketEncoding.DecodeString(text)
	end := len(body) - crc32.Size
	if err != nil || end < 2*secretSize || crc32.ChecksumIEEE(body[:end]) != binary.BigEndian.Uint32(body[end:]) {
		return Ticket{}, fmt.Errorf("%w: it is damaged or cut short; copy it again", ErrBadTicket)
	}
	peers, ok := parseTicketPeers(body[2*secretSize : end])
	if !ok {
		return Ticket{}, fmt.Errorf("%w: its list of members is malformed", ErrBadTicket)
	}
	return Ticket{ClusterKey: Secret(body), Secret: Secret(body[secretSize:]), Peers: peers}, nil
}

func parseTicketPeers(b []byte) (peers []peer.AddrInfo, ok bool) {
	// field takes the next byte string, or nil, which is no valid ID or address.
	field := func() []byte {
		value, n := protowire.ConsumeBytes(b)
		b = b[max(n, 0):]
		return value
	}
	for len(b) > 0 {
		id, err := peer.IDFromBytes(field())
		count, n := protowire.ConsumeVarint(b)
		if err != nil || n < 0 || count > maxAddrs || len(peers) == maxTicketPeers {
			return nil, false
		}
		b = b[n:]
		info := peer.AddrInfo{ID: id}
		for range count {
			addr, err := ma.NewMultiaddrBytes(field())
			if err != nil || !validAddr(addr) {
				return nil, false
			}
			info.Addrs = append(info.Addrs, addr)
		}
		peers = append(peers, info)
	}
	return peers, len(peers) > 0
}

// Ticket returns a ticket that names this peer and a few other live members.
func (t *Transport) Ticket() Ticket {
	ticket := Ticket{ClusterKey: t.clusterKey(), Secret: t.roster.Load().secrets[0].Secret}
	add := func(m Member) {
		ticket.Peers = append(ticket.Peers, peer.AddrInfo{ID: m.ID, Addrs: m.Addrs})
	}
	add(t.Self())
	for _, m := range t.roster.Load().members {
		if len(ticket.Peers) < ticketPeers && m.ID != t.id && t.Alive(m.ID) {
			add(m.clone())
		}
	}
	return ticket
}
