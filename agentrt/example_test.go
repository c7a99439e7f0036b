package agentrt_test

import (
	"errors"
	"fmt"

	"github.com/fpnode/fpnode/agentrt"
)

// A kind is tested by running its steps against a briefcase, with no cluster.
func ExampleRun() {
	cart := func(step *agentrt.Step, msg agentrt.Message) error {
		step.Put(string(msg.Body), nil)
		if len(step.Folders()) > 2 {
			return errors.New("the cart is full")
		}
		step.Send("stock", msg.Body)
		step.Reply([]byte("ok"))
		return nil
	}

	env := agentrt.Env{Agent: "cart/42", Briefcase: &agentrt.Briefcase{}}
	for _, item := range []string{"apples", "bread", "cheese"} {
		outcome, err := agentrt.Run(cart, env, agentrt.Message{Body: []byte(item)})
		if err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Printf("%s, and %s hears of %s\n", outcome.Reply, outcome.Intents[0].Agent, outcome.Intents[0].Body)
	}
	fmt.Println(env.Briefcase.Folders())
	// Output:
	// ok, and stock hears of apples
	// ok, and stock hears of bread
	// handler_failed: agent "cart/42": the cart is full
	// [apples bread]
}
