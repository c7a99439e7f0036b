package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/node"
)

const (
	// followWait is how long each request of --follow waits for mail.
	followWait = 30 * time.Second
	// followPause separates its attempts while the mailbox cannot be reached.
	followPause = time.Second
)

type reader struct {
	client         *httpapi.Client
	name           string
	after          uint64
	follow, remove bool
	asJSON         bool
	// unremoved is set while mail that has been printed waits to be removed.
	unremoved bool
}

func recvCommand() *cobra.Command {
	var r reader
	cmd := &cobra.Command{
		Use:   "recv NAME",
		Short: "Print the messages in a mailbox",
		Long: `Print the messages in an agent of the kind mailbox, each followed by a newline.
They stay in the mailbox unless --remove is given.

--json prints {"messages": [...]}, or with --follow one message on each line.`,
		Example: `  fpnode recv jobs
  fpnode recv jobs --follow --remove`,
	}
	cmd.Flags().BoolVar(&r.asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVarP(&r.follow, "follow", "f", false, "keep printing messages as they arrive")
	cmd.Flags().Uint64Var(&r.after, "after", 0, "skip the messages up to this sequence `number`")
	cmd.Flags().BoolVar(&r.remove, "remove", false, "remove the messages up to the last one printed")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) error {
		r.client, r.name = client, args[0]
		if r.asJSON && !r.follow {
			return r.printAsOne(ctx)
		}
		if r.follow {
			return r.printNew(ctx, cmd)
		}
		for more := true; more; {
			var err error
			if more, err = r.printPage(ctx, 0); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *reader) read(ctx context.Context, patience time.Duration) ([]node.Mail, bool, error) {
	mail, more, err := r.client.Inbox(ctx, r.name, node.InboxQuery{After: r.after, Wait: patience})
	if len(mail) > 0 {
		r.after = mail[len(mail)-1].Seq
	}
	return mail, more, err
}

func (r *reader) removePrinted(ctx context.Context, printed []node.Mail) error {
	if r.unremoved = r.unremoved || r.remove && len(printed) > 0; !r.unremoved {
		return nil
	}
	err := r.client.Trim(ctx, r.name, r.after)
	r.unremoved = err != nil
	return err
}

func (r *reader) printAsOne(ctx context.Context) error {
	all := []node.Mail{}
	for {
		mail, more, err := r.read(ctx, 0)
		if err != nil {
			return err
		}
		if all = append(all, mail...); !more {
			break
		}
	}
	if err := printJSON(map[string][]node.Mail{"messages": all}); err != nil {
		return err
	}
	return r.removePrinted(ctx, all)
}

func (r *reader) printPage(ctx context.Context, patience time.Duration) (more bool, err error) {
	mail, more, err := r.read(ctx, patience)
	if err != nil {
		return false, err
	}
	if err := r.print(mail); err != nil {
		return false, err
	}
	return more, r.removePrinted(ctx, mail)
}

func (r *reader) print(mail []node.Mail) (err error) {
	out, terminal := bufio.NewWriter(os.Stdout), isTerminal(os.Stdout)
	for _, m := range mail {
		line := string(m.Body)
		switch {
		case r.asJSON:
			if line, err = printableJSON(m); err != nil {
				return err
			}
		case terminal:
			line = cli.PrintableLines(line)
		}
		if _, err := fmt.Fprintln(out, line); err != nil {
			return err
		}
	}
	return out.Flush()
}

// printNew goes on until it is interrupted. It outlasts the restart of a peer, and
// the errors of a proxy meanwhile.
func (r *reader) printNew(ctx context.Context, cmd *cobra.Command) error {
	defer func() { r.client.Close() }()
	_, err := r.printPage(ctx, 0)
	if errors.Is(err, httpapi.ErrNoPeer) {
		// More likely a wrong address than a restart.
		return err
	}
	// An interrupt is how following ends, not a failure.
	for failing := false; ctx.Err() == nil; {
		patience := followWait
		switch {
		case errors.Is(err, fault.Unavailable), errors.Is(err, fault.OutcomeUnknown), errors.Is(err, fault.Overloaded):
			if !failing {
				notef("fpnode: still trying after %s", printable(err.Error()))
			}
			wait.Sleep(ctx, followPause)
			r.reconnect(cmd)
			patience = 0
		case err != nil:
			return err
		}
		failing = err != nil
		_, err = r.printPage(ctx, patience)
	}
	return nil
}

// reconnect finds the peer again, since a restart may change its port or its certificate.
func (r *reader) reconnect(cmd *cobra.Command) {
	if client, err := connect(cmd, r.client.Timeout); err == nil {
		r.client.Close()
		r.client = client
	}
}
