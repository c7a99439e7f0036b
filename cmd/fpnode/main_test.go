package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/httpapi"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"fpnode": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("XDG_STATE_HOME", env.WorkDir)
			// The race detector otherwise idles for a second at each exit.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await": await, "endpoint": endpoint, "status": status, "empty": empty, "certify": certify,
		},
	})
}

// await FILE waits for a file to exist.
func await(ts *testscript.TestScript, _ bool, args []string) {
	poll, timeout := time.NewTicker(5*time.Millisecond), time.After(time.Minute)
	defer poll.Stop()
	for {
		if _, err := os.Stat(ts.MkAbs(args[0])); err == nil {
			return
		}
		select {
		case <-poll.C:
		case <-timeout:
			ts.Fatalf("%s never appeared", args[0])
		}
	}
}

// endpoint DIR sets $URL, $ADDRESS and $TOKEN to those of the peer in DIR.
func endpoint(ts *testscript.TestScript, _ bool, args []string) {
	found, err := httpapi.ReadEndpoint(ts.MkAbs(args[0]))
	ts.Check(err)
	ts.Setenv("URL", found.URL)
	ts.Setenv("ADDRESS", found.URL[strings.LastIndex(found.URL, "/")+1:])
	ts.Setenv("TOKEN", found.Token)
}

// status CODE COMMAND... runs a command that must exit with the code and print no data.
func status(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
	if data := ts.ReadFile("stdout"); data != "" {
		ts.Fatalf("a command that failed printed %q", data)
	}
}

// empty DIR checks that a folder has nothing in it.
func empty(ts *testscript.TestScript, _ bool, args []string) {
	entries, err := os.ReadDir(ts.MkAbs(args[0]))
	ts.Check(err)
	if len(entries) > 0 {
		ts.Fatalf("%s holds %v", args[0], entries)
	}
}

// certify CERT KEY writes a self-signed certificate for loopback, and its key.
func certify(ts *testscript.TestScript, _ bool, args []string) {
	public, private, err := ed25519.GenerateKey(nil)
	ts.Check(err)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	ts.Check(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600))
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
}

func everyCommand(cmd *cobra.Command) (all []*cobra.Command) {
	for _, sub := range cmd.Commands() {
		all = append(append(all, sub), everyCommand(sub)...)
	}
	return all
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range everyCommand(rootCommand()) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("the help of %s shows no example", cmd.CommandPath())
		}
	}
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	manual, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, cmd := range everyCommand(rootCommand()) {
		if name := strings.TrimPrefix(cmd.CommandPath(), "fpnode "); !regexp.MustCompile("`" + name + `\b`).Match(manual) {
			t.Errorf("docs/cli.md lacks the command %s", name)
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if !regexp.MustCompile("--" + flag.Name + `[^\w-]`).Match(manual) {
				t.Errorf("docs/cli.md lacks --%s of %s", flag.Name, cmd.CommandPath())
			}
		})
	}
}

func TestPrintableEscapesWhatATerminalWouldObey(t *testing.T) {
	for text, want := range map[string]string{
		"Zürich 東京 \ufffd": "Zürich 東京 \ufffd",
		"\x1b[2J\r\n\t":    `\x1b[2J\r\n\t`,
		"\u009b\u202e\xff": `\u009b\u202e\xff`,
	} {
		if got := printable(text); got != want {
			t.Errorf("printable(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestJSONEscapesWhatATerminalWouldObey(t *testing.T) {
	const want = `"<東京> \u001b\u007f\u009b\u202e\n"`
	if got, err := printableJSON("<東京> \x1b\x7f\u009b\u202e\n"); err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
