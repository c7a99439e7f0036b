package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"reflect"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

func sampleTicket() Ticket {
	return Ticket{ClusterKey: NewSecret(), Secret: NewSecret(), Peers: []peer.AddrInfo{
		{ID: newID(), Addrs: []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/4001"), ma.StringCast("/ip6/::1/udp/4001/quic-v1")}},
		{ID: newID(), Addrs: []ma.Multiaddr{ma.StringCast("/dns4/localhost/tcp/4001")}},
	}}
}

func TestTicketRoundTrips(t *testing.T) {
	want := sampleTicket()
	text := want.Encode()
	if !regexp.MustCompile(`^fpn1[a-z2-7]+$`).MatchString(text) {
		t.Errorf("%q is not one plain word", text)
	}
	if got, err := ParseTicket("\uFEFF \t" + text + "\r\n"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestLargestTicketParses(t *testing.T) {
	ticket := Ticket{Secret: NewSecret()}
	long := ma.StringCast("/dns4/" + strings.Repeat("a", maxAddrSize-6) + "/tcp/1")
	for range ticketPeers {
		info := peer.AddrInfo{ID: newID()}
		for range maxRecordSize / maxAddrSize {
			info.Addrs = append(info.Addrs, long)
		}
		ticket.Peers = append(ticket.Peers, info)
	}
	if _, err := ParseTicket(ticket.Encode()); err != nil {
		t.Error(err)
	}
}

func TestDamagedTicketIsRefusedAndNotEchoed(t *testing.T) {
	text := sampleTicket().Encode()
	damaged := []string{"fpn2" + text[4:], text + strings.Repeat("a", maxTicketLength), Ticket{Secret: NewSecret()}.Encode()}
	for i := range len(text) - 1 { // the last character may hold unused bits
		other := "a"
		if text[i] == 'a' {
			other = "b"
		}
		damaged = append(damaged, text[:i], text[:i]+other+text[i+1:])
	}
	for _, bad := range damaged {
		if _, err := ParseTicket(bad); !errors.Is(err, ErrBadTicket) || strings.Contains(err.Error(), text[8:16]) {
			t.Fatalf("%q: %v", bad, err)
		}
	}
}

func TestSecretIsRedacted(t *testing.T) {
	show := func(secret Secret) string {
		var out bytes.Buffer
		ticket, cluster := Ticket{ClusterKey: secret, Secret: secret}, Cluster{Key: secret, Secrets: []DatedSecret{{Secret: secret}}}
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
			fmt.Fprintf(&out, strings.Repeat(verb, 5), secret, &secret, ticket, cluster, Config{Cluster: cluster})
		}
		timeless := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		slog.New(slog.NewJSONHandler(&out, timeless)).Info("m", "s", secret, "t", ticket, "c", cluster, "d", cluster.Secrets[0])
		return out.String() + secret.String() + secret.GoString()
	}
	if one, other := show(NewSecret()), show(NewSecret()); one != other {
		t.Errorf("the output depends on the secret:\n%s\n%s", one, other)
	}
}

func FuzzParseTicket(f *testing.F) {
	text := sampleTicket().Encode()
	body := must(ticketEncoding.DecodeString(text[4:]))
	f.Add([]byte(text))
	f.Add(body[:len(body)-crc32.Size])
	f.Fuzz(func(t *testing.T, data []byte) {
		// Sealing the input as well lets the fuzzer past the checksum.
		sealed := binary.BigEndian.AppendUint32(bytes.Clone(data), crc32.ChecksumIEEE(data))
		for _, text := range []string{string(data), "fpn1" + ticketEncoding.EncodeToString(sealed)} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			ticket, err := ParseTicket(text)
			runtime.ReadMemStats(&after)
			// Longer text is refused unread. The rest is for the fuzzer's own work.
			if used := after.TotalAlloc - before.TotalAlloc; used > uint64(128*min(len(text), maxTicketLength)+1<<20) {
				t.Fatalf("%d characters took %d bytes", len(text), used)
			}
			if err != nil {
				continue
			}
			if again, err := ParseTicket(ticket.Encode()); err != nil || !reflect.DeepEqual(again, ticket) {
				t.Fatalf("%v came back as %v, %v", ticket, again, err)
			}
		}
	})
}
