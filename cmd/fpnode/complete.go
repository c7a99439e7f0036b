package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

const (
	// completionWait keeps a peer that hangs from hanging the shell.
	completionWait = 2 * time.Second
	// completionCount is the most agents that are offered.
	completionCount = 1000
)

// lister asks a peer for the words that may follow what has been typed.
type lister func(ctx context.Context, client *httpapi.Client, typed string) ([]string, error)

// addCompletions reads from each command's usage what its operands and flags stand for.
func addCompletions(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		addCompletions(sub)
	}
	if cmd.HasSubCommands() {
		return
	}
	cmd.ValidArgsFunction = completeOperand
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		var complete cobra.CompletionFunc
		switch meaning, _ := pflag.UnquoteUsage(flag); {
		case meaning == "peer":
			complete = completeWith(listPeers)
		case strings.Contains(meaning, "|"):
			complete = cobra.FixedCompletions(strings.Split(meaning, "|"), cobra.ShellCompDirectiveNoFileComp)
		default:
			return
		}
		// This fails only for a flag that is unknown or has been registered.
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete)
	})
}

func completeOperand(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if operands := strings.Fields(cmd.Use)[1:]; len(args) < len(operands) {
		switch operand := strings.Trim(operands[len(args)], "[]"); {
		case operand == "NAME" && cmd.Name() != "spawn":
			return completeWith(listAgents)(cmd, args, typed)
		case strings.HasPrefix(operand, "PEER"):
			return completeWith(listPeers)(cmd, args, typed)
		case strings.HasPrefix(operand, "FILE"):
			return nil, cobra.ShellCompDirectiveDefault
		}
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

// completeWith offers nothing if the peer does not answer.
func completeWith(list lister) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		client, err := connect(cmd, completionWait)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		defer client.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionWait)
		defer cancel()
		words, _ := list(ctx, client, typed)
		return slices.DeleteFunc(words, func(word string) bool {
			return !strings.HasPrefix(word, typed) || !inert(word)
		}), cobra.ShellCompDirectiveNoFileComp
	}
}

// inert reports whether a shell takes a word as it is. The completion scripts put
// what they are given on the command line, and some evaluate it on the way.
func inert(word string) bool {
	return printable(word) == word && !strings.ContainsAny(word, " !\"#$&'()*;<>?[\\]^`{|}~")
}

func listAgents(ctx context.Context, client *httpapi.Client, typed string) (names []string, _ error) {
	list, err := client.Agents(ctx, node.AgentFilter{Search: typed}, node.Page{Limit: completionCount})
	for _, agent := range list.Agents {
		names = append(names, agent.Name)
	}
	return names, err
}

func listPeers(ctx context.Context, client *httpapi.Client, _ string) (names []string, _ error) {
	peers, err := client.Peers(ctx)
	for _, peer := range peers {
		if peer.State != node.Left {
			names = append(names, peer.Name)
		}
	}
	return names, err
}
