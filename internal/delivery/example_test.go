package delivery_test

import (
	"fmt"
	"time"

	"github.com/fpnode/fpnode/internal/delivery"
)

// The second message overtakes the first, which then arrives twice.
func Example() {
	now := time.Unix(1, 0)
	var out delivery.Outbox
	out.Bind(delivery.Stream{Opened: uint64(now.UnixNano())}, 1)
	send := func(body string) *delivery.Batch {
		out.Push(&delivery.Pending{Message: delivery.Message{Body: []byte(body)}})
		b := &delivery.Batch{Stream: out.Stream, Low: out.Low()}
		out.Take(b)
		return b
	}
	first, second := send("hello"), send("world")

	in := delivery.Inbox{Changed: func(delivery.Stream, uint64) {}}
	for _, b := range []*delivery.Batch{second, first, first} {
		_, repeats := in.Admit(b, now)
		fmt.Printf("%s arrives: %d waiting, %d dropped\n", b.Messages[0].Body, in.Count(delivery.Steps), repeats)
	}
	for in.Count(delivery.Steps) > 0 {
		m := in.Waiting(delivery.Steps)[0].Messages[0]
		fmt.Printf("%s runs\n", m.Body)
		in.Finish(delivery.Steps, []delivery.Result{{Seq: m.Seq}}, now)
		out.Remove(out.Find(m.Seq)) // as the receipt would
	}
	fmt.Println(len(out.Queue()), "unfinished")
	// Output:
	// world arrives: 0 waiting, 0 dropped
	// hello arrives: 2 waiting, 0 dropped
	// hello arrives: 2 waiting, 1 dropped
	// hello runs
	// world runs
	// 0 unfinished
}
