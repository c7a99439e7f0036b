package main

import (
	"context"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/traceparent"
	"github.com/fpnode/fpnode/node"
)

func sendCommand() *cobra.Command {
	var (
		message httpapi.Message
		async   bool
	)
	cmd := &cobra.Command{
		Use:   "send NAME [BODY|-]",
		Short: "Send a message to an agent and print its reply",
		Long: `Send a message to an agent, wherever it is, and print the bytes of its reply.
A BODY of - is read from standard input.

After outcome_unknown the message may yet take effect. With --key it is safe to
send again, from any peer.`,
		Example: `  fpnode send visits 5 --trace
  fpnode send visits -- -2
  fpnode send jobs - --async --key job-17 < job.json
  fpnode send visits/today --kind counter
  fpnode send jobs wake --delay 1h`,
		Args: cobra.MatchAll(operands("NAME", "[BODY]"), func(cmd *cobra.Command, _ []string) error {
			switch async = async || cmd.Flags().Changed("delay"); {
			case async && message.Trace:
				return usagef("--async and --delay return before there is a path for --trace")
			case message.Delay < 0:
				return usagef("--delay cannot be negative")
			case message.Protect != "" && message.Kind == "":
				return usagef("--protect is for the agent that --kind spawns")
			}
			return nil
		}),
	}
	cmd.SetFlagErrorFunc(explainNegativeBody)
	asJSON := jsonFlag(cmd)
	cmd.Flags().Var(cli.Route(&message.Route), "route", "how to route it (default the peer's)")
	cmd.Flags().BoolVar(&async, "async", false, "return once the message is in the peer's durable outbox")
	cmd.Flags().StringVar(&message.Key, "key", "", "an idempotency `key`: the agent handles only the first message with it")
	cmd.Flags().DurationVar(&message.Delay, "delay", 0, "have it handled after this time; implies --async")
	cmd.Flags().StringVar(&message.Kind, "kind", "", "spawn an agent of this `kind` if there is none")
	cmd.Flags().Var(protectChoice(&message.Protect), "protect", "where that agent's state is kept (default disk)")
	cmd.Flags().BoolVar(&message.Trace, "trace", false, "print the path taken on standard error")
	cmd.Flags().StringVar(&message.Traceparent, "traceparent", "", "a W3C trace `context` for the handler and the messages that it sends")
	return withClient(cmd, func(ctx context.Context, client *httpapi.Client, args []string) (err error) {
		if _, invalid := traceparent.Check(message.Traceparent); invalid != nil {
			notef("fpnode: sending without a trace: %s", printable(fault.Of(invalid).Detail))
		}
		if len(args) > 1 {
			if message.Body, err = readBody(ctx, args[1]); err != nil {
				return err
			}
		}
		if async {
			if err := client.Send(ctx, args[0], message); err != nil || !*asJSON {
				return err
			}
			return printJSON(map[string]bool{"accepted": true})
		}
		receipt, err := client.Call(ctx, args[0], message)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(receipt)
		}
		return printReceipt(receipt)
	})
}

func printReceipt(receipt node.Receipt) error {
	if len(receipt.Path) > 0 {
		notef("path: %s", printable(strings.Join(receipt.Path, " -> ")))
	}
	return printBytes(receipt.Reply)
}

var negativeNumberAsFlag = regexp.MustCompile(`^unknown shorthand flag: '\d' in (-\d+)$`)

func explainNegativeBody(_ *cobra.Command, err error) error {
	if found := negativeNumberAsFlag.FindStringSubmatch(err.Error()); found != nil {
		return usagef("%s looks like a flag; to send it, put it last, as in: fpnode send NAME -- %[1]s", found[1])
	}
	return err
}
