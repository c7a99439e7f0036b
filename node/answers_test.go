package node

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
)

// asker asks "count" for three more totals, and checks each answer against its question.
func asker(step *agentrt.Step, msg agentrt.Message) error {
	number := func(folder string) int {
		n, _ := strconv.Atoi(string(step.Get(folder)))
		step.Put(folder, []byte(strconv.Itoa(n+1)))
		return n + 1
	}
	switch {
	case msg.Type != agentrt.Request:
		asked, turn := string(step.Get(msg.AskID+"?")), strconv.Itoa(number("answers"))
		if step.Delete(msg.AskID + "?"); asked != turn || string(msg.Body) != turn {
			step.Put("wrong", fmt.Appendf(nil, ", but answer %s was %q, to question %q", turn, msg.Body, asked))
		}
	case len(msg.Body) == 0:
		step.Reply(append(step.Get("answers"), step.Get("wrong")...))
	default:
		for range 3 {
			step.Put(step.Ask("count", nil)+"?", []byte(strconv.Itoa(number("questions"))))
		}
	}
	return nil
}

func TestAnswersComeInOrderAndNameTheirQuestionWhileBothAgentsMove(t *testing.T) {
	t.Parallel()
	const rounds, calls = 40, 10
	nodes := cluster(t, agentrt.Kinds{"asker": asker}, "a", "b", "c")
	spawn(t, nodes[0], "asker", Spec{Kind: "asker"})
	spawn(t, nodes[1], "count", Spec{Kind: "counter"})
	for round := range rounds {
		for range calls {
			nodes[0].Go(t.Context(), "asker", []byte("ask"))
		}
		_, err := nodes[0].Move(t.Context(), []string{"asker", "count"}[round%2], nodes[round%3].Info().Name)
		check(t, err)
	}
	eventually(t, "every question has its answer", func() bool {
		reply, err := nodes[0].Call(t.Context(), "asker", nil)
		if err != nil || strings.Contains(string(reply), "but") {
			t.Fatalf("the answers are %s: %v", reply, err)
		}
		return string(reply) == strconv.Itoa(3*rounds*calls)
	})
}
