package node

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"golang.org/x/text/encoding/unicode"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/transport"
)

const testSecret = "5f0c9a1be7d34826a9c1f07b3de84527"

func TestFoundersAreSettledFromTheStart(t *testing.T) {
	t.Parallel()
	configs := make([]Config, 3)
	var seeds []string
	for i := range configs {
		h, err := libp2p.New(libp2p.ListenAddrStrings(anyPort...), libp2p.DisableMetrics())
		check(t, err)
		t.Cleanup(func() { _ = h.Close() })
		configs[i] = Config{Dir: t.TempDir(), Name: "p", Host: h, Secret: testSecret, Expect: 3}
		seeds = append(seeds, h.Addrs()[0].String())
	}
	started := make(chan error)
	nodes := make([]*Node, len(configs))
	for i, config := range configs {
		config.Seeds = seeds
		go func() {
			var err error
			nodes[i], err = Start(t.Context(), config)
			started <- err
		}()
	}
	check(t, errors.Join(<-started, <-started, <-started))
	for _, n := range nodes {
		t.Cleanup(func() { _ = n.Close() })
		if !stats(t, n).Settled {
			t.Errorf("%s waits to be told the first view", n.Info().Name)
		}
	}
	wantReply(t, nodes[1], "total", "5", "5", WithKind("counter"))
	report, err := nodes[2].Check(t.Context(), "")
	check(t, err)
	if want := []Renamed{{"p-2", "p"}, {"p-3", "p"}}; !report.OK || !slices.Equal(report.Renamed, want) {
		t.Errorf("the report is %+v", report)
	}
}

func TestAStartWithSeedsWaitsUntilItsContextEnds(t *testing.T) {
	t.Parallel()
	h, err := libp2p.New(libp2p.ListenAddrStrings(anyPort...), libp2p.DisableMetrics())
	check(t, err)
	defer func() { check(t, h.Close()) }()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	config := Config{Dir: t.TempDir(), Host: h, Seeds: formatAddrs(h.Addrs()), Secret: testSecret, Expect: 2, Waiting: func(string) { cancel() }}
	_, err = Start(ctx, config)
	wantFault(t, err, fault.Unavailable, "exactly 2 peers")
	_, err = Start(t.Context(), Config{Dir: config.Dir, Host: h})
	wantFault(t, err, fault.Conflict, "--seed")
	config.Expect = 1
	wantReply(t, start(t, config), "total", "5", "5", WithKind("counter"))
}

func asUTF16(t *testing.T, text string) string {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	check(t, err)
	return wide
}

func TestASecretFileMayBeSavedByAnyEditor(t *testing.T) {
	t.Parallel()
	// openssl wraps long secrets in base64.
	want, err := transport.ParseSecret(testSecret + "\nsecond+line")
	check(t, err)
	const saved = testSecret + "\r\nsecond+line\r\n"
	for _, text := range []string{"\uFEFF" + saved, asUTF16(t, saved)} {
		config := Config{SecretFile: filepath.Join(t.TempDir(), "secret")}
		check(t, os.WriteFile(config.SecretFile, []byte(text), 0o600))
		if got, err := config.secret(); err != nil || got != want {
			t.Errorf("%q gave another secret, or %v", text, err)
		}
	}
}

func TestATicketMayBeSavedByPowerShell(t *testing.T) {
	t.Parallel()
	start(t, Config{Join: asUTF16(t, start(t, Config{}).Ticket()+"\r\n")})
}

func TestThePathOfASecretIsNoSecret(t *testing.T) {
	t.Parallel()
	config := Config{Secret: filepath.Join(t.TempDir(), "secret")}
	check(t, os.WriteFile(config.Secret, []byte(testSecret), 0o600))
	_, err := config.secret()
	wantFault(t, err, fault.Invalid, "@FILE")
}

func TestATicketGivenAsASeedIsNotPrinted(t *testing.T) {
	t.Parallel()
	ticket := start(t, Config{}).Ticket()
	_, err := Start(t.Context(), Config{Dir: t.TempDir(), Seeds: []string{ticket}})
	wantFault(t, err, fault.Invalid, "--join")
	if strings.Contains(err.Error(), ticket[:32]) {
		t.Error(err)
	}
}

func TestSeedsFoundNothingAboveARestoredFolder(t *testing.T) {
	t.Parallel()
	var archive bytes.Buffer
	_, err := start(t, Config{Name: "p"}).Backup(t.Context(), &archive, BackupOptions{})
	check(t, err)
	volume := t.TempDir()
	restored, err := Restore(t.Context(), &archive, RestoreOptions{Into: volume})
	check(t, err)

	h, err := libp2p.New(libp2p.ListenAddrStrings(anyPort...), libp2p.DisableMetrics())
	check(t, err)
	t.Cleanup(func() { _ = h.Close() })
	config := Config{Dir: volume, Host: h, Seeds: formatAddrs(h.Addrs()), Secret: testSecret, Expect: 1}
	for _, config.Name = range []string{"p", ""} {
		_, err = Start(t.Context(), config)
		wantFault(t, err, fault.Conflict, restored.Dirs["p"])
	}
	config.Name = "other"
	start(t, config)
}
